//! Control traffic while transit traffic fills the queues, and which worker has which queue.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use catenet_pipelines::runtime::allowed_cpus;
use serde_json::Value;

use super::{B, LAN, assert_has, port};
use crate::common::{Lab, Namespace, Router, Run, have_root, wait_until};

fn show_port(router: &Router, name: &str) -> Value {
    router.control(&["show", "ports", name, "--json"]).run().json()[0].take()
}

/// One end of an LACP bond of `one` and `two`, with BGP across it. Both give up after 3 seconds.
fn bonded(namespace: &Namespace, own: u8, peer: u8, more: &str) -> Router {
    let config = format!(
        "[[port]]\nname = 'one'\ndriver = 'af_packet'\ndevice = 'one'\n\
         [[port]]\nname = 'two'\ndriver = 'af_packet'\ndevice = 'two'\n\
         [[bond]]\nname = 'trunk'\nmembers = ['one', 'two']\nlacp_rate = 'fast'\n\
         address = '198.18.0.{own}/24'\nhost_tap = 'trunk-host'\n\
         [bgp]\nasn = 6450{own}\n\
         [[bgp.neighbor]]\naddress = '198.18.0.{peer}'\nasn = 6450{peer}\nconnect_retry = 1\n\
         hold_time = 3\nimport = 'all'\nexport = 'all'\n{more}"
    );
    Router::start(namespace, &config)
}

#[test]
fn bgp_and_lacp_stay_up_for_a_minute_while_twice_the_capacity_is_offered() {
    if !have_root() {
        return;
    }
    let (near, far) = (Namespace::new(), Namespace::new());
    let host = near.host("lan", "192.0.2.2/24", LAN);
    for member in ["one", "two"] {
        near.veth(member, &far, member);
        // 50 frames of 1000 bytes a second, behind a queue that knows no priority.
        near.run(&format!(
            "tc qdisc add dev {member} root handle 1: tbf rate 400kbit burst 1600 limit 1"
        ))
        .ok();
        near.run(&format!("tc qdisc add dev {member} parent 1:1 pfifo limit 4")).ok();
    }
    let route = "[[route]]\nprefix = '203.0.113.0/24'\n";
    let lan = port("lan", "af_packet", LAN);
    let router = bonded(&near, 1, 2, &format!("{lan}{route}via = '198.18.0.2'"));
    let peer = bonded(&far, 2, 1, &format!("{route}kind = 'blackhole'"));
    let session = |router: &Router| router.show("bgp")["neighbors"][0].take();
    let is_up = |router: &Router| {
        let is_active = |member| show_port(router, member)["bond_state"] == "active";
        session(router)["state"] == "established" && is_active("one") && is_active("two")
    };
    wait_until("BGP and both members", || is_up(&router) && is_up(&peer));

    let (logs, start) = ([router.log(), peer.log()], Instant::now());
    let socket = host.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    for number in 0..60 * 200 {
        let due = start + Duration::from_millis(5) * number;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        socket.send_to(&[0; 958], (format!("203.0.113.{}", number % 199), 9)).unwrap();
    }

    for (router, log) in [&router, &peer].into_iter().zip(logs) {
        assert!(is_up(router) && session(router)["state_seconds"].as_u64() >= Some(59));
        assert_eq!(router.log(), log, "nothing went down and up again");
    }
    let refused = ["one", "two"].map(|it| show_port(&router, it)["tx_refused"].as_u64().unwrap());
    assert!(refused.iter().all(|count| *count > 2000), "both were overloaded: {refused:?}");
    let transit = router.show("drops")["dropped"]["tx-full"].as_u64().unwrap();
    assert!(refused.iter().sum::<u64>() <= transit, "none was the router's own: {refused:?}");
}

#[test]
fn control_traffic_has_a_receive_ring_that_transit_traffic_does_not_fill() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let mut router = lab.start(["af_packet"; 2], "ring = 64\nqueues = 1\n");
    let mac = show_port(&router, "wan")["mac"].take();
    lab.b.ip(&format!("neighbor replace 198.51.100.1 lladdr {} dev eth0", mac.as_str().unwrap()));
    let socket = lab.b.enter(|| UdpSocket::bind((B, 0))).unwrap();
    router.control(&["clear", "counters"]).run().ok();

    router.process.signal(libc::SIGSTOP);
    (0..2000).for_each(|_| drop(socket.send_to(b"transit", "192.0.2.2:9")));
    for bfd in [3784, 3785, 4784] {
        socket.send_to(b"hello", ("198.51.100.1", bfd)).unwrap();
    }
    let bgp = "198.51.100.1:179".parse().unwrap();
    let attempt =
        lab.b.enter(|| std::net::TcpStream::connect_timeout(&bgp, Duration::from_millis(50)));
    assert!(attempt.is_err());
    socket.send_to(b"draws an ARP request", "198.51.100.99:9").unwrap();
    router.process.signal(libc::SIGCONT);

    let taken = |queue: usize| show_port(&router, "wan")["rx_queues"][queue]["packets"].as_u64();
    wait_until("BFD, BGP and ARP", || taken(1) >= Some(5));
    let wan = show_port(&router, "wan");
    assert_eq!(wan["rx_queues"][1]["queue"], "control");
    let missed = wan["device_drops"]["rx_missed"].as_u64().unwrap();
    assert!(missed > 1000, "{wan}");
    wait_until("each other frame to be counted once", || taken(0) == Some(2000 - missed));
}

#[test]
fn queues_go_to_the_workers_that_a_port_names_and_the_device_tells_its_speed() {
    let &[first, second, ..] = allowed_cpus() else { return };
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let cores = |cpus: &[usize]| format!("[cores]\nworkers = {cpus:?}\n");
    let named = |cpus: &[usize]| format!("workers = {cpus:?}\n");
    let router =
        lab.start(["af_packet"; 2], &(named(&[second, first, second]) + &cores(&[first, second])));
    let pollers = || {
        let queues = show_port(&router, "wan")["rx_queues"].take();
        let ordinary = queues.as_array().unwrap().iter().filter(|it| it["queue"] != "control");
        ordinary.map(|it| it["core"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(pollers(), ["worker1", "worker0", "worker1"]);
    let wan = show_port(&router, "wan");
    assert_eq!(wan["speed_megabits"], 10_000);
    assert!(wan["extended_statistics"]["peer_ifindex"].as_u64() > Some(0), "{wan}");
    assert_has(&router.control(&["show", "ports"]).run().ok(), "10 Gbit/s");

    let reload = |more: String| {
        router.rewrite(
            &[port("lan", "af_packet", LAN), port("wan", "af_packet", super::WAN), more].concat(),
        );
        router.control(&["reload"]).run()
    };
    reload(named(&[first]) + &cores(&[first, second])).ok();
    assert_eq!(pollers(), ["worker0"]);
    wait_until("a path through the router", || lab.a.reaches(B));
    assert_has(
        &reload(named(&[1000]) + &cores(&[first, second])).fails(2),
        "no worker runs on CPU 1000",
    );
    assert_has(&reload(named(&[1000]) + &cores(&[first, 1000])).fails(2), "restart the router");
}
