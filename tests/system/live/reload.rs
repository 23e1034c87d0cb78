//! Interfaces that come and go while the others forward.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::{A, B, LAN, Lab, WAN, assert_has, connect, exchange, port};
use crate::common::{PATIENCE, Router, Run, have_root, wait_until};

const DMZ: &str = "203.0.113.1";
const C: &str = "203.0.113.2";
const LOOPBACK: &str = "198.18.0.1";
const VLAN: &str = "[[port.vlan]]\nid = 7\naddress = '198.19.0.1/24'\n";
const EAL: &str = "[dpdk]\neal = ['--no-huge']\n";

#[track_caller]
fn reload(router: &Router, sections: &[&str]) {
    router.rewrite(&[EAL, &sections.concat()].concat());
    router.control(&["reload"]).run().ok();
}

#[track_caller]
fn shown(router: &Router, name: &str) -> Value {
    let ports = router.show("ports");
    ports.as_array().unwrap().iter().find(|port| port["name"] == name).unwrap().clone()
}

fn names(router: &Router) -> Vec<String> {
    let ports = router.show("ports");
    ports.as_array().unwrap().iter().map(|port| port["name"].as_str().unwrap().into()).collect()
}

/// Runs `work` while numbered datagrams go from `a` to `b`, every one of which must arrive.
fn without_loss(lab: &Lab, work: impl FnOnce() + Send) {
    let from = lab.a.enter(|| UdpSocket::bind((A, 0))).unwrap();
    let to = lab.b.enter(|| UdpSocket::bind((B, 0))).unwrap();
    from.connect(to.local_addr().unwrap()).unwrap();
    to.set_read_timeout(Some(PATIENCE)).unwrap();
    let (done, start) = (AtomicBool::new(false), Instant::now());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut sent = 0u32;
            while !done.load(Relaxed) && start.elapsed() < 2 * PATIENCE {
                let burst = sent..sent + 16;
                burst.clone().for_each(|n| assert_eq!(from.send(&n.to_be_bytes()).unwrap(), 4));
                let mut arrived = Vec::from_iter(burst.clone().map(|_| {
                    let mut number = [0; 4];
                    to.recv(&mut number).expect("a datagram was lost");
                    u32::from_be_bytes(number)
                }));
                arrived.sort_unstable();
                assert_eq!(arrived, Vec::from_iter(burst));
                sent += 16;
                std::thread::sleep(Duration::from_micros(200));
            }
            assert!(sent > 0);
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        done.store(true, Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
}

/// A port of the driver `coming` lives a whole life beside two of the driver `staying`.
fn a_port_comes_and_goes(staying: &str, coming: &str) {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let c = lab.middle.host("dmz", &format!("{C}/24"), DMZ);
    for host in [&lab.a, &lab.b, &c] {
        host.run("ethtool -K eth0 tso off").ok();
    }
    let [lan, wan] = [port("lan", staying, LAN), port("wan", staying, WAN)];
    let dmz = port("dmz", coming, DMZ);
    let mut router = Router::start(&lab.middle, &[EAL, &lan, &wan].concat());
    wait_until("a path through the router", || lab.a.reaches(B));
    let reaches_c = || wait_until("a path by the new port", || lab.a.reaches(C));
    without_loss(&lab, || {
        reload(&router, &[&dmz, &wan, VLAN, &lan]);
        assert_eq!(names(&router), ["dmz", "wan", "lan", "wan.7"]);
        reaches_c();
        exchange(&connect(&lab.a, &c, C));
        let received = |name| shown(&router, name)["rx_packets"].as_u64().unwrap();
        let before = received("dmz");

        // Renamed, then reopened on the device that it has.
        let renamed = dmz.replace("name = 'dmz'", "name = 'guests'");
        reload(&router, &[&lan, &renamed, &wan]);
        reload(&router, &[&lan, &renamed, "ring = 256\n", &wan]);
        reaches_c();
        assert!(received("guests") > before);

        // The device is closed, refuses the MTU, and is opened again as it was.
        router.rewrite(&[EAL, &lan, &renamed, "mtu = 9000\n", &wan].concat());
        assert_has(&router.control(&["reload"]).run().fails(1), "keeps its old");
        reaches_c();

        reload(&router, &[&wan, &lan]);
        assert_eq!(names(&router), ["wan", "lan"]);
        reload(&router, &[&wan, &lan, &dmz]);
        assert!(received("dmz") < before, "a reused id kept its counters");
        reaches_c();
    });
    router.stop();
}

#[test]
fn an_af_packet_port_comes_and_goes() {
    a_port_comes_and_goes("af_xdp", "af_packet");
}

#[test]
fn an_af_xdp_port_comes_and_goes() {
    a_port_comes_and_goes("af_packet", "af_xdp");
}

#[test]
#[cfg(feature = "dpdk")]
fn the_first_dpdk_port_comes_and_goes() {
    a_port_comes_and_goes("af_packet", "dpdk");
}

#[test]
#[cfg(feature = "dpdk")]
fn a_further_dpdk_port_comes_and_goes() {
    a_port_comes_and_goes("dpdk", "dpdk");
}

#[test]
fn a_reload_that_cannot_open_a_port_leaves_nothing_behind() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let router = lab.start(["af_packet"; 2], "host_tap = 'wan-host'\n");
    let state = || (names(&router), router.show("routes"), lab.middle.ip("link show"));
    let before = state();
    without_loss(&lab, || {
        let [lan, wan] = [port("lan", "af_packet", LAN), port("wan", "af_packet", WAN)];
        let tap = port("extra", "tap", DMZ);
        let missing = wan.replace("device = 'wan'", "device = 'absent'");
        for (rest, cause) in [(missing, "absent"), (wan + "host_tap = 'lan'\n", "tap device")] {
            router.rewrite(&[&*tap, &lan, &rest].concat());
            assert_has(&router.control(&["reload"]).run().fails(1), cause);
            assert_eq!(state(), before);
        }
    });
}

#[test]
fn a_loopback_answers_on_every_port_and_is_a_source() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let router = lab.start(["af_packet"; 2], "");
    let ports = [port("lan", "af_packet", LAN), port("wan", "af_packet", WAN)].concat();
    let loopback =
        format!("[[loopback]]\nname = 'lo0'\naddress = '{LOOPBACK}/24'\nhost_tap = 'lo0'\n");
    reload(&router, &[&ports, &loopback]);
    for host in [&lab.a, &lab.b] {
        wait_until("an answer from the loopback", || host.reaches(LOOPBACK));
    }
    let shown = shown(&router, "lo0");
    assert_eq!((&shown["up"], &shown["driver"]), (&true.into(), &"loopback".into()));
    router.control(&["ping", B, "--count", "1", "--source", LOOPBACK]).run().ok();
    exchange(&connect(&lab.a, &lab.middle, LOOPBACK));
    assert_has(&lab.a.run("ping -n -c 1 -W 30 198.18.0.2").stdout, "Unreachable");

    reload(&router, &[&ports]);
    assert!(!lab.a.reaches(LOOPBACK) && !lab.middle.ip("link show").contains("lo0"));
}

#[test]
fn a_trace_follows_its_port_through_removal_and_return() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let router = lab.start(["af_packet"; 2], "");
    let [lan, wan] = [port("lan", "af_packet", LAN), port("wan", "af_packet", WAN)];
    let mut trace = router.control(&["trace", "--port", "wan", "--count", "1000"]).start();
    wait_until("a first trace", || lab.b.reaches(WAN) && trace.stdout().contains(B));
    reload(&router, &[&lan]);
    // The VLAN takes the id that `wan` had.
    reload(&router, &[&lan, VLAN]);
    reload(&router, &[&wan, &lan, VLAN]);
    wait_until("a later trace", || lab.b.reaches(A) && trace.stdout().contains(A));
    assert!(!trace.stdout().contains("lan.7"), "{}", trace.stdout());
    assert!(trace.is_running());
}
