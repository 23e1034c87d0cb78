//! Each driver alone, without a router: frames in and out of a real Linux device.

use std::net::UdpSocket;

use catenet_dataplane::buffer::{Burst, Cache, Pool};
use catenet_dataplane::port::kernel::{af_packet, af_xdp, tap, udp};
use catenet_dataplane::port::{FlowControl, LinkSpeed, OpenError, Port, ReceiveFilter, Request};
use catenet_dataplane::test_frames::{ipv4_frame, udp_between};
use catenet_dataplane::wire::ipv4::{Builder, Datagram, UDP};
use catenet_dataplane::{DropReason, MacAddr, checksum};

use crate::common::{Namespace, have_root, port_request, wait_until};

pub(super) type Open = fn(Request) -> Result<Port, OpenError>;

pub(super) struct Station {
    pub(super) port: Port,
    cache: Cache,
}

impl Station {
    pub(super) fn try_open(
        inside: &Namespace,
        device: &str,
        queues: usize,
        open: impl FnOnce(Request) -> Result<Port, OpenError> + Send,
    ) -> Result<Station, String> {
        let pool = &Pool::new(4096, 1518, None).unwrap();
        let request = port_request(device, queues, pool);
        let port = inside.enter(|| open(request)).map_err(|error| error.to_string())?;
        Ok(Station { port, cache: pool.cache() })
    }

    pub(super) fn open(inside: &Namespace, device: &str, open: Open) -> Station {
        Station::try_open(inside, device, 1, open).unwrap()
    }

    /// Gives the number of frames that the driver took.
    pub(super) fn send(&mut self, frames: &[Vec<u8>]) -> usize {
        let mut burst = Burst::default();
        frames.iter().for_each(|frame| burst.push(self.cache.copy_of(frame).unwrap()));
        self.port.transmitters[0].transmit(&mut burst, &mut self.cache);
        frames.len() - burst.len()
    }

    /// What has arrived, with the queue that it came by.
    pub(super) fn poll(&mut self) -> Vec<(usize, Result<Vec<u8>, DropReason>)> {
        let (mut all, mut burst) = (Vec::new(), Burst::default());
        for (queue, receiver) in self.port.receivers.iter_mut().enumerate() {
            receiver.receive(&mut burst, &mut self.cache);
            burst
                .drain(|one| all.push((queue, one.defect().map_or(Ok(one.frame().to_vec()), Err))));
        }
        all
    }

    #[track_caller]
    fn receive(&mut self, count: usize) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        wait_until("frames", || {
            frames.extend(self.poll().into_iter().map(|(_, frame)| frame.unwrap()));
            frames.len() >= count
        });
        frames
    }
}

pub(super) fn frame(flow: u16, len: usize) -> Vec<u8> {
    let header = Builder::new([192, 0, 2, 2].into(), [192, 0, 2, 1].into(), UDP);
    let datagram = udp_between(header, [flow, 9], &vec![flow as u8; len - 42]);
    ipv4_frame(MacAddr([2, 0, 0, 0, 0, 1]), MacAddr([2, 0, 0, 0, 0, 2]), &datagram)
}

pub(super) fn pair() -> Namespace {
    let namespace = Namespace::new();
    namespace.veth("a", &namespace, "b");
    namespace
}

#[test]
fn frames_cross_between_any_two_drivers_for_many_turns_of_the_rings() {
    if !have_root() {
        return;
    }
    let drivers: [Open; 2] = [af_packet::open, af_xdp::open];
    for (from, to) in drivers.into_iter().flat_map(|from| drivers.map(|to| (from, to))) {
        let link = pair();
        let (mut a, mut b) = (Station::open(&link, "a", from), Station::open(&link, "b", to));
        for round in 0..100 {
            let mut frames: Vec<_> =
                (0..63).map(|n| frame(round + n, 1514 - 23 * n as usize)).collect();
            let mut tagged = frame(round, 1514);
            tagged.splice(12..12, [0x81, 0, 0xa0, 7]);
            frames.push(tagged);
            assert_eq!(a.send(&frames), 64);
            assert!(b.receive(64) == frames, "{} to {}", a.port.description, b.port.description);
        }
        assert_eq!(a.poll(), []);
        assert_eq!(b.port.device.drops(), Default::default());
    }
}

const FLOWS: usize = 60;

/// Has Linux send one frame of each flow.
fn send_flows(link: &Namespace, device: &str) {
    link.ip(&format!("address add 192.0.2.2/24 dev {device}\nlink set dev {device} up arp off"));
    link.wait_for_link(device);
    let flows = link.enter(|| [(); FLOWS].map(|()| UdpSocket::bind("192.0.2.2:0").unwrap()));
    flows.iter().for_each(|flow| _ = flow.send_to(b"x", "192.0.2.1:9").unwrap());
}

#[test]
fn every_queue_receives_and_each_frame_comes_once() {
    if !have_root() {
        return;
    }
    for (open, wanted) in [(af_packet::open as Open, 4), (af_xdp::open, 1)] {
        let link = Namespace::new();
        let queues = "numrxqueues 4 numtxqueues 4";
        link.ip(&format!("link add name a {queues} type veth peer name b {queues}"));
        let mut b = Station::try_open(&link, "b", wanted, open).unwrap();
        send_flows(&link, "a");
        let mut queues = Vec::new();
        wait_until("frames", || {
            queues.extend(b.poll().into_iter().map(|(queue, _)| queue));
            queues.len() >= FLOWS
        });
        assert!(queues.len() == FLOWS && (0..4).all(|queue| queues.contains(&queue)), "{queues:?}");
    }
}

#[test]
fn what_a_full_ring_loses_is_counted() {
    if !have_root() {
        return;
    }
    for open in [af_packet::open as Open, af_xdp::open] {
        let link = pair();
        let (mut a, mut b) =
            (Station::open(&link, "a", af_packet::open), Station::open(&link, "b", open));
        let sent: usize = (0..20).map(|_| a.send(&vec![frame(1, 60); 50])).sum();
        let mut received = 0;
        wait_until("every frame to be accounted for", || {
            received += b.poll().len();
            let drops = b.port.device.drops();
            received + (drops.rx_missed + drops.rx_no_buffer) as usize == sent
        });
        assert!((256..sent).contains(&received), "{received} of {sent}");
    }
}

#[test]
fn a_refused_frame_or_a_dead_link_does_not_block_the_transmit_ring() {
    if !have_root() {
        return;
    }
    for open in [af_packet::open as Open, af_xdp::open] {
        let link = pair();
        let (mut a, mut b) =
            (Station::open(&link, "a", open), Station::open(&link, "b", af_packet::open));
        link.ip("link set dev b mtu 1000");
        a.send(&[frame(1, 1400)]);
        assert_eq!(a.send(&[vec![0; 5]]), 0);
        assert_eq!((a.send(&[frame(2, 100)]), b.receive(1)), (1, vec![frame(2, 100)]));
        assert!(b.port.device.set_mtu(1500).is_err() && b.port.device.set_mtu(1000).is_ok());
        link.ip("link set dev b down");
        assert!(!a.port.device.link_up() && !b.port.device.link_up());
        (0..10).for_each(|_| _ = a.send(&vec![frame(3, 100); 64]));
        link.ip("link set dev b up");
        link.wait_for_link("a");
        assert!(a.port.device.link_up());
        assert_eq!((a.send(&[frame(4, 100)]), b.receive(1)), (1, vec![frame(4, 100)]));
    }
}

#[test]
fn linuxs_offloaded_udp_arrives_as_finished_datagrams() {
    if !have_root() {
        return;
    }
    for (open, device) in [(af_packet::open as Open, "b"), (af_xdp::open, "b"), (tap::open, "a")] {
        let link = if device == "b" { pair() } else { Namespace::new() };
        let mut station = Station::open(&link, device, open);
        link.ip("address add 192.0.2.2/24 dev a\nlink set dev a arp off");
        let socket = link.enter(|| UdpSocket::bind("192.0.2.2:0").unwrap());
        send_in_segments(&socket, 501);
        for len in [300, 1200, 30_000] {
            socket.send_to(&vec![7; len], "192.0.2.1:9").unwrap();
            let frames = station.receive(len.div_ceil(501));
            assert_eq!(frames.iter().map(|frame| frame.len() - 42).sum::<usize>(), len);
            for ip in frames.iter().map(|frame| Datagram::parse(&frame[14..]).unwrap()) {
                let len = ip.payload().len() as u16;
                let seed = checksum::pseudo_header(ip.source(), ip.destination(), UDP, len);
                assert_eq!(checksum::add(seed, checksum::sum(ip.payload())), 0xffff);
            }
        }
    }
}

#[allow(unsafe_code)]
fn send_in_segments(socket: &UdpSocket, len: i32) {
    let (fd, len) = (std::os::fd::AsRawFd::as_raw_fd(socket), (&raw const len).cast());
    // SAFETY: the option is one integer.
    assert_eq!(unsafe { libc::setsockopt(fd, libc::SOL_UDP, libc::UDP_SEGMENT, len, 4) }, 0);
}

#[test]
fn a_tap_is_made_moved_and_deleted_and_a_persistent_one_stays() {
    if !have_root() {
        return;
    }
    let (here, there) = (Namespace::new(), Namespace::new());
    here.ip("tuntap add name kept mode tap");
    let kept = Station::try_open(&here, "kept", 2, tap::open).unwrap();
    assert!(!kept.port.device.link_up());
    let mut made = Station::try_open(&here, "made", 2, tap::open).unwrap();
    assert_eq!((kept.port.receivers.len(), made.port.receivers.len()), (1, 2));
    here.give("made", &there);
    there.ip("link set dev made up");
    assert!(made.port.device.link_up());
    assert_eq!(made.send(&[frame(1, 100)]), 1);
    there.ip("link delete made");
    assert!(made.poll().is_empty() && !made.port.device.link_up());
    assert_eq!(made.send(&[frame(1, 100)]), 0);
    drop(kept);
    here.ip("link show dev kept");
}

#[test]
fn udp_stations_share_a_broadcast_link() {
    if !have_root() {
        return;
    }
    let machine = Namespace::new();
    let station = |listen: &str, peer: &str| {
        let (listen, peer) = (listen.parse().unwrap(), peer.parse().unwrap());
        Station::try_open(&machine, "", 1, |request| udp::open(request, listen, peer))
    };
    let mut all = ["0.0.0.0:42424", "0.0.0.0:42424", "127.0.0.3:42424"]
        .map(|listen| station(listen, "127.255.255.255:42424").unwrap());
    all[2].send(&[b"odd".to_vec()]);
    all.iter_mut().for_each(|one| assert_eq!(one.receive(1), [b"odd"]));
    let taken = station("127.0.0.3:42424", "127.0.0.4:42424").err().unwrap();
    assert!(taken.contains("change `listen`"), "{taken}");
    let sender = machine.enter(|| UdpSocket::bind("127.0.0.1:0").unwrap());
    sender.send_to(&[0; 9000], "127.0.0.3:42424").unwrap();
    wait_until("a long datagram", || all[2].poll() == [(0, Err(DropReason::Oversize))]);
}

#[test]
fn a_device_that_cannot_be_used_is_refused_with_a_remedy() {
    if !have_root() {
        return;
    }
    let link = pair();
    link.ip("link set dev b mtu 1400");
    let _holder = Station::open(&link, "a", af_xdp::open);
    for (open, device, remedy) in [
        (af_packet::open as Open, "absent", "`ip link` lists"),
        (af_xdp::open, "lo", "not an Ethernet device"),
        (af_packet::open, "b", "set `mtu = 1400`"),
        (af_xdp::open, "a", "already has an XDP program"),
        (tap::open, "a", "a device of that name is in use"),
    ] {
        let error = Station::try_open(&link, device, 1, open).err().unwrap();
        assert!(error.contains(remedy), "{error}");
    }
}

#[test]
fn frames_on_a_queue_without_a_socket_are_counted() {
    if !have_root() {
        return;
    }
    let link = Namespace::new();
    let queues = "numrxqueues 4 numtxqueues 4";
    link.ip(&format!("link add name a {queues} type veth peer name b {queues}"));
    link.run("ethtool -L a tx 1").ok();
    link.run("ethtool -L b rx 1").ok();
    let mut b = Station::open(&link, "b", af_xdp::open);
    link.run("ethtool -L b rx 4").ok();
    link.run("ethtool -L a tx 4").ok();
    send_flows(&link, "a");
    let mut received = 0;
    wait_until("every frame to be accounted for", || {
        received += b.poll().len();
        received + b.port.device.drops().rx_missed as usize == FLOWS
    });
    assert!((1..FLOWS).contains(&received), "{received}");
    let reason = b.port.device.follow_netdev().unwrap().reopen;
    assert_eq!(reason.as_deref(), Some("now has 4 receive queues"));
}

#[test]
fn a_frame_that_linux_drops_for_its_length_is_counted() {
    if !have_root() {
        return;
    }
    for open in [af_packet::open as Open, af_xdp::open] {
        let link = pair();
        link.ip("link set dev a mtu 2000");
        let (mut a, b) =
            (Station::open(&link, "a", af_packet::open), Station::open(&link, "b", open));
        a.send(&[frame(1, 1900)]);
        assert_eq!(b.port.device.drops().rx_missed, 1);
    }
}

#[test]
fn a_device_gives_its_speed_and_counters_and_admits_other_addresses() {
    if !have_root() {
        return;
    }
    for open in [af_packet::open as Open, af_xdp::open] {
        let link = pair();
        let device = Station::open(&link, "a", open).port.device;
        assert_eq!(device.link_speed(), Some(LinkSpeed { megabits: 10_000, full_duplex: true }));
        let listed = link.run("ethtool -S a").ok();
        let ours = device.extended_statistics();
        let ours = ours.iter().map(|(name, value)| format!("{name}: {value}"));
        assert!(ours.eq(listed.lines().skip(1).map(str::trim)), "{listed}");
        let refusal = device.set_flow_control(FlowControl::Both).unwrap_err().to_string();
        assert!(refusal.contains("remove `flow_control`"), "{refusal}");

        let is_admitted = || link.run("bridge fdb show dev a").ok().contains("00:00:5e:00:01:07");
        let macs = [MacAddr([0, 0, 0x5e, 0, 1, 7])].into();
        device.set_receive_filter(&ReceiveFilter { macs, ..Default::default() }).unwrap();
        assert!(is_admitted());
        link.ip("link set dev b down");
        assert_eq!(device.link_speed(), None);
        drop(device);
        assert!(!is_admitted());
    }
}
