//! Unlike drivers in one router, VLANs, and jumbo frames.

use std::process::Command;

use catenet_dataplane::capture::{LinkType, Reader};
use catenet_dataplane::test_frames::pcap;
use catenet_dataplane::wire::ipv4::{Builder, Datagram};

use super::{A, B, LAN, Lab, WAN, assert_has, connect, exchange, port};
use crate::common::{Dir, Namespace, Router, Run, have_root, wait_until};

#[test]
fn unlike_drivers_mix() {
    let with_dpdk = [["dpdk", "af_xdp"], ["af_packet", "dpdk"]].into_iter();
    for drivers in with_dpdk.filter(|_| cfg!(feature = "dpdk")).chain([["af_packet", "af_xdp"]]) {
        if !have_root() {
            return;
        }
        let lab = Lab::new();
        let mut router = lab.start(drivers, "mtu = 1000");
        assert_has(&lab.a.run(&format!("ping -c 1 -W 30 -s 5000 {B}")).ok(), "5008 bytes");
        exchange(&connect(&lab.a, &lab.b, B));
        router.stop();
    }
}

#[test]
fn a_host_on_a_tap_reaches_one_on_a_veth() {
    if !have_root() {
        return;
    }
    let (middle, a) = (Namespace::new(), Namespace::new());
    let b = middle.host("wan", &format!("{B}/24"), WAN);
    let mut router =
        Router::start(&middle, &(port("lan", "tap", LAN) + &port("wan", "af_xdp", WAN)));
    middle.give("lan", &a);
    a.ip(&format!("link set lan up\naddress add {A}/24 dev lan\nroute add default via {LAN}"));
    wait_until("a path through the router", || a.reaches(B));
    exchange(&connect(&a, &b, B));
    router.stop();
    assert!(!a.ip("link show").contains("lan"));
}

#[test]
fn a_bridge_serves_as_a_port() {
    if !have_root() {
        return;
    }
    for driver in ["af_packet", "af_xdp"] {
        let middle = Namespace::new();
        let a = middle.host("member", &format!("{A}/24"), LAN);
        let b = middle.host("wan", &format!("{B}/24"), WAN);
        middle.bridge("lan", &["member"]);
        let router =
            Router::start(&middle, &(port("lan", driver, LAN) + &port("wan", driver, WAN)));
        if driver == "af_xdp" {
            assert_has(&router.log(), "`ethtool -K DEVICE tx off`");
            assert_has(&router.log(), "because its driver has no native XDP");
            a.run("ethtool -K eth0 tx off").ok();
        }
        exchange(&connect(&a, &b, B));
    }
}

#[test]
fn jumbo_frames_pass_whole() {
    if !have_root() {
        return;
    }
    for (driver, mtu) in [("af_packet", 9000), ("af_xdp", 3400)] {
        let lab = Lab::new();
        lab.middle.ip(&format!("link set lan mtu {mtu}\nlink set wan mtu {mtu}"));
        for host in [&lab.a, &lab.b] {
            host.ip(&format!("link set eth0 mtu {mtu}"));
        }
        let wide = |name, address| format!("{}mtu = {mtu}\n", port(name, driver, address));
        let _router = Router::start(&lab.middle, &(wide("lan", LAN) + &wide("wan", WAN)));
        lab.a.run(&format!("ping -c 1 -w 30 -M do -s {} {B}", mtu - 28)).ok();
        exchange(&connect(&lab.a, &lab.b, B));
    }
}

#[test]
fn two_routers_talk_over_a_vlan() {
    if !have_root() {
        return;
    }
    let (left, right, dir) = (Namespace::new(), Namespace::new(), Dir::new());
    left.veth("trunk", &right, "trunk");
    let (a, b) =
        (left.host("edge", &format!("{A}/24"), LAN), right.host("edge", &format!("{B}/24"), WAN));
    let mut tcpdump = left.line("tcpdump -Z root -i trunk --immediate-mode -s 100 -c 6 -w");
    let mut tcpdump = tcpdump.arg(dir.join("trunk.pcap")).start();
    tcpdump.wait_for_output("listening");
    let start = |inside, driver, edge, own: u8| {
        let trunk = format!(
            "[[port]]\nname = 'trunk'\ndriver = '{driver}'\ndevice = 'trunk'\n\
             [[port.vlan]]\nid = 7\naddress = '203.0.113.{own}/31'\n\
             [[route]]\nprefix = '0.0.0.0/0'\nvia = '203.0.113.{}'\n",
            own ^ 1
        );
        Router::start(inside, &(port("edge", driver, edge) + &trunk))
    };
    let _routers = [start(&left, "af_packet", LAN, 0), start(&right, "af_xdp", WAN, 1)];
    assert_has(&a.run(&format!("ping -c 1 -w 30 -M do -s 1472 {B}")).ok(), "ttl=62");
    exchange(&connect(&a, &b, B));
    tcpdump.wait();
    let tagged =
        Command::new("tcpdump").args(["-nr", "trunk.pcap", "vlan 7"]).current_dir(dir.path()).run();
    assert_eq!(tagged.ok().lines().count(), 6);
}

const FILES: &str = "
[[port]]
name = 'in'
driver = 'pcap'
read = 'in.pcap'
address = '192.0.2.1/24'

[[port]]
name = 'out'
driver = 'pcap'
write = 'out.pcap'
address = '198.51.100.1/24'

[[neighbor]]
address = '198.51.100.2'
mac = '02:00:00:00:01:01'
";

fn numbered_capture(count: u32) -> Vec<u8> {
    let builder = Builder::new(A.parse().unwrap(), B.parse().unwrap(), 253);
    pcap(LinkType::RawIp, (0..count).map(|n| builder.build(&n.to_be_bytes())))
}

#[test]
fn pcap_ports_forward_a_file_without_loss() {
    let dir = Dir::new();
    dir.write("in.pcap", numbered_capture(20_000));
    let mut router = Router::start_in(dir, None, FILES);
    let numbers = |dir: &Dir| {
        let (mut reader, mut all) = (Reader::open(&dir.join("out.pcap")).unwrap(), Vec::new());
        while let Some(record) = reader.next_record().unwrap() {
            let payload = Datagram::parse(&record.data[14..]).map(|ip| ip.payload().try_into());
            all.extend(payload.map(|number| u32::from_be_bytes(number.unwrap())));
        }
        all
    };
    wait_until("the whole file", || numbers(&router.dir).len() == 20_000);
    router.stop();
    assert!(numbers(&router.dir).into_iter().eq(0..20_000));
}

#[test]
fn a_pcap_port_will_not_overwrite_what_it_reads() {
    let (dir, capture) = (Dir::new(), numbered_capture(3));
    let path = dir.write("in.pcap", &capture);
    let config = FILES.replace("read = 'in.pcap'", "read = 'in.pcap'\nwrite = './in.pcap'");
    let mut router = Router::launch(dir, None, &config);
    let ran = router.process.wait();
    assert!(!ran.succeeded());
    assert_has(&ran.stderr, "would destroy the capture");
    assert_eq!(std::fs::read(path).unwrap(), capture);
}
