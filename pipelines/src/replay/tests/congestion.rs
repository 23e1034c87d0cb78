//! The slow core's frames at a device that refuses.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::buffer::{Burst, Cache, Pool};
use catenet_dataplane::port::Transmitter;
use catenet_dataplane::test_frames::{icmp_query, ipv4_frame};
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::wire::{ethernet, icmp};
use catenet_dataplane::{InterfaceId, MacAddr, PortId};
use parking_lot::Mutex;

use super::worker::{LAN, frame, router, to};
use crate::fast::ControlQueue;
use crate::replay::Offline;

/// Takes frames while it has room for their bytes, and none longer than `longest`.
#[derive(Default)]
struct Ring {
    room: usize,
    longest: Option<usize>,
    sent: Vec<Vec<u8>>,
}

impl Transmitter for Device {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let ring = &mut *self.0.lock();
        while let Some(len) = burst.first().map(|packet| packet.frame().len())
            && len <= ring.room.min(ring.longest.unwrap_or(len))
        {
            ring.room -= len;
            ring.sent.push(burst[0].frame().to_vec());
            burst.drain_front(1, |packet| cache.free(packet));
        }
    }
}

#[derive(Clone, Default)]
struct Device(Arc<Mutex<Ring>>);

impl Device {
    fn protocols(&self) -> Vec<u8> {
        let protocol = |frame: &Vec<u8>| match frame[13] {
            0 => frame[ethernet::HEADER_LEN + ipv4::PROTOCOL_AT],
            _ => ARP,
        };
        self.0.lock().sent.iter().map(protocol).collect()
    }
}

const ARP: u8 = 0;
const WAN: PortId = PortId(1);
const BEYOND_WAN: [u8; 4] = [10, 1, 0, 1];

fn congested() -> (Offline, Device) {
    let (mut router, device) = (router(), Device::default());
    let cache = Pool::new(1024, 2048, None).unwrap().cache();
    router.worker.attach_tx(WAN, InterfaceId(1), Box::new(device.clone()), cache);
    (router, device)
}

fn give(router: &mut Offline, frame: &[u8]) {
    router.receive(0, Ok(frame), &mut |_, _, _| ());
}

/// Its answer leaves by the WAN port.
fn ping(len: usize) -> Vec<u8> {
    let header = Builder::new(BEYOND_WAN.into(), Ipv4Addr::new(192, 0, 2, 1), ipv4::ICMP);
    ipv4_frame(LAN, MacAddr([2; 6]), &icmp_query(header, icmp::ECHO, &vec![0; len]))
}

/// Each millisecond the device gains `room` and is offered two transit frames of 64 bytes.
fn overload(router: &mut Offline, device: &Device, room: usize, milliseconds: usize) {
    for _ in 0..milliseconds {
        device.0.lock().room += room;
        router.advance(router.now() + Duration::from_millis(1), &mut |_, _, _| ());
        (0..2).for_each(|_| router.offer(0, Ok(&frame(to(BEYOND_WAN), 30))));
        router.settle(&mut |_, _, _| ());
    }
}

#[test]
fn a_long_frame_of_the_routers_own_gets_through_a_queue_that_short_ones_keep_full() {
    let (mut router, device) = congested();
    give(&mut router, &ping(500));
    overload(&mut router, &device, 64, 30);
    let sent = device.protocols();
    assert_eq!(sent.iter().filter(|protocol| **protocol == ipv4::ICMP).count(), 1);
    assert!(sent.ends_with(&[ipv4::UDP; 15]), "transit traffic goes on");
    let counts = router.finish();
    assert_eq!(counts.packets.forwarded, sent.len() as u64 - 1);
    assert_eq!(counts.interfaces[1].tx_refused, counts.packets.dropped["tx-full"]);
    assert_eq!(counts.packets.forwarded + counts.packets.total_dropped(), 60);
}

#[test]
fn arp_goes_before_a_flood_of_echo_replies_which_is_bounded() {
    let (mut router, device) = congested();
    (0..1000).for_each(|_| give(&mut router, &ping(8)));
    give(&mut router, &frame(to([198, 51, 100, 9]), 30));
    overload(&mut router, &device, 1 << 20, 1);
    let own = Vec::from_iter(device.protocols().into_iter().filter(|it| *it != ipv4::UDP));
    assert_eq!(own, [&[ARP][..], &[ipv4::ICMP; 128]].concat());
    assert_eq!(router.finish().interfaces[1].tx_refused, 1000 - 128);
}

#[test]
fn a_frame_that_the_device_never_takes_stops_no_traffic_and_is_given_up() {
    let (mut router, device) = congested();
    device.0.lock().longest = Some(100);
    give(&mut router, &ping(500));
    overload(&mut router, &device, 128, 250);
    assert_eq!(device.protocols(), [ipv4::UDP; 500]);
    assert!(!router.worker.has_backlog());

    give(&mut router, &ping(500));
    overload(&mut router, &device, 0, 1);
    overload(&mut router, &device, 128, 100);
    assert!(device.protocols().len() >= 500 + 2 * 48, "transit gives way only for a while");
    let counts = router.finish();
    assert_eq!(counts.interfaces[1].tx_refused, counts.packets.dropped["tx-full"] + 1);
}

#[test]
fn a_control_ring_takes_the_routers_frames_and_no_transit_traffic() {
    let ((mut router, _full), control) = (congested(), Device::default());
    control.0.lock().room = 1 << 20;
    router.worker.attach_control(WAN, ControlQueue::new(Some(Box::new(control.clone()))));
    give(&mut router, &frame(Builder { options: &[1, 1, 1, 0], ..to(BEYOND_WAN) }, 30));
    give(&mut router, &ping(8));
    assert_eq!(control.protocols(), [ipv4::ICMP]);
    assert_eq!(router.finish().interfaces[1].tx_packets, 1);
}

#[test]
fn what_the_slow_core_forwards_is_a_drop_if_the_device_refuses_it() {
    let with_options = |len| frame(Builder { options: &[1, 1, 1, 0], ..to(BEYOND_WAN) }, len);
    // The longer one leaves in two fragments.
    for (len, room, forwarded) in [(30, 0, 0), (30, 100, 1), (700, 600, 0), (700, 900, 1)] {
        let (mut router, device) = congested();
        device.0.lock().room = room;
        give(&mut router, &with_options(len));
        let packets = router.finish().packets;
        let dropped = packets.dropped.get("tx-full").copied().unwrap_or(0);
        assert_eq!((packets.forwarded, dropped), (forwarded, 1 - forwarded), "{len} in {room}");
    }
}
