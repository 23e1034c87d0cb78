//! What the kernel drivers take for control traffic, and so receive when their other rings are full.

use catenet_dataplane::MacAddr;
use catenet_dataplane::port::Request;
use catenet_dataplane::port::kernel::{af_packet, af_xdp, tap};
use catenet_dataplane::test_frames::ipv4_frame;
use catenet_dataplane::wire::ipv4::{Builder, TCP, UDP};

use super::ports::{Open, Station, frame, pair};
use crate::common::{Namespace, have_root, wait_until};

const ICMPV6: u8 = 58;

fn ethernet(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2][..], &ether_type.to_be_bytes(), payload].concat()
}

fn transport(ports: [u16; 2]) -> Vec<u8> {
    [ports.map(u16::to_be_bytes).concat(), vec![0; 16]].concat()
}

fn ipv4(protocol: u8, ports: [u16; 2]) -> Vec<u8> {
    let header = Builder::new([192, 0, 2, 2].into(), [192, 0, 2, 1].into(), protocol);
    let macs = [1, 2].map(|last| MacAddr([2, 0, 0, 0, 0, last]));
    ipv4_frame(macs[0], macs[1], &header.build(&transport(ports)))
}

fn ipv6(next_header: u8, ports: [u16; 2]) -> Vec<u8> {
    let start = [0x60, 0, 0, 0, 0, 20, next_header, 255];
    ethernet(0x86dd, &[&start[..], &[0x20; 32], &transport(ports)].concat())
}

/// An MLD message, after its router alert.
fn listener(kind: u8) -> Vec<u8> {
    let mut frame = ipv6(0, [u16::from(ICMPV6) << 8, 0x0502]);
    frame[62] = kind;
    frame
}

fn control() -> Vec<Vec<u8>> {
    let mut frames = vec![ethernet(0x0806, &[1; 28]), ethernet(0x8809, &[1; 110])];
    frames.extend([ethernet(46, &[0xfe; 46]), ipv4(8, [0, 0]), listener(130)]);
    for ip in [ipv4, ipv6] {
        frames.extend([
            ip(TCP, [179, 5000]),
            ip(TCP, [5000, 179]),
            ip(89, [0, 0]),
            ip(112, [0, 0]),
        ]);
        frames.extend([3784, 3785, 4784].map(|bfd| ip(UDP, [5000, bfd])));
    }
    frames.extend((133..=136).map(|kind| ipv6(ICMPV6, [kind << 8, 0])));
    frames
}

fn lookalikes() -> Vec<Vec<u8>> {
    let mut fragment = ipv4(TCP, [179, 179]);
    fragment[21] = 1;
    let cut_short = ipv4(TCP, [5000, 179])[..37].to_vec();
    let mut frames = vec![fragment, cut_short, ipv6(ICMPV6, [128 << 8, 0]), ethernet(0x88b5, &[])];
    frames.push(listener(143));
    for ip in [ipv4, ipv6] {
        frames.extend([ip(UDP, [179, 179]), ip(TCP, [3784, 3784]), ip(UDP, [3784, 5000])]);
    }
    frames
}

#[test]
fn only_control_traffic_gets_past_a_full_ring_and_the_rest_is_counted() {
    if !have_root() {
        return;
    }
    for (open, device) in [(af_packet::open as Open, "b"), (af_xdp::open, "b"), (tap::open, "a")] {
        let is_tap = device == "a";
        let link = if is_tap { Namespace::new() } else { pair() };
        let short =
            |request: Request| open(Request { control_queues: true, ring_len: 64, ..request });
        let mut router = Station::try_open(&link, device, 1, short).unwrap();
        router.port.receivers.extend(router.port.control_receiver.take());
        let mut peer = Station::open(&link, "a", af_packet::open);
        let mut wanted = control();
        // Linux hands a tap its VLANs' tags apart from the frames, which a packet socket does not.
        let tagged = |frame: &Vec<u8>| [&frame[..12], &[0x81, 0, 0, 7], &frame[12..]].concat();
        wanted.extend(control().iter().filter(|_| !is_tap).map(tagged));

        let transit = frame(1, 100);
        let mut sent: usize = (0..10).map(|_| peer.send(&vec![transit.clone(); 64])).sum();
        sent += peer.send(&lookalikes()) + peer.send(&wanted);
        assert_eq!(sent, 640 + lookalikes().len() + wanted.len());
        let mut received = Vec::new();
        wait_until("each frame to be received or counted", || {
            received.extend(router.poll().into_iter().map(|(_, frame)| frame.unwrap()));
            received.len() + router.port.device.drops().rx_missed as usize == sent
        });
        received.retain(|frame| *frame != transit);
        assert_eq!(received, wanted, "{}", router.port.description);
    }
}

#[test]
fn a_tap_with_a_control_queue_keeps_each_flow_to_one_of_the_others() {
    if !have_root() {
        return;
    }
    let link = Namespace::new();
    let open = |request: Request| tap::open(Request { control_queues: true, ..request });
    let mut router = Station::try_open(&link, "a", 3, open).unwrap();
    let mut peer = Station::open(&link, "a", af_packet::open);
    for ip in [ipv4, ipv6] {
        let flows = Vec::from_iter((5000..5060).map(|port| ip(UDP, [port, 9])));
        let [first, second] = [(); 2].map(|()| {
            assert_eq!(peer.send(&flows), flows.len());
            let mut received = Vec::new();
            wait_until("the flows", || {
                received.extend(router.poll());
                received.len() == flows.len()
            });
            received
        });
        assert!(first.iter().all(|arrival| second.contains(arrival)));
        let shares = [0, 1, 2].map(|queue| first.iter().filter(|it| it.0 == queue).count());
        assert!(shares.iter().all(|share| *share >= 10), "{shares:?}");
    }
}
