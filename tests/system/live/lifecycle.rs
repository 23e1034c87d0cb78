//! Links that come and go, idleness, sharing a machine with Linux, and stopping.

use std::time::Duration;
use std::{fs, thread};

use super::{A, B, LAN, Lab, WAN, assert_answers_once, assert_has, port};
use crate::common::{Namespace, Router, have_root, wait_until};

const BOTH: [&str; 2] = ["af_packet", "af_xdp"];

pub(super) fn has_route(router: &Router, prefix: &str) -> bool {
    let routes = router.show("routes");
    routes.as_array().unwrap().iter().any(|one| one["prefix"] == prefix && one["usable"] == true)
}

/// Waits for a second in which the whole process uses under 5% of a core.
fn wait_until_idle(router: &Router) {
    let hundredths = || -> u64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", router.process.id())).unwrap();
        stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    };
    wait_until("the router to go idle", || {
        let before = hundredths();
        thread::sleep(Duration::from_secs(1));
        hundredths() - before < 5
    });
}

#[test]
fn links_take_their_routes_out_and_back_and_the_router_idles_meanwhile() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let router = lab.start(BOTH, "");
    let subnets = || ["192.0.2.0/24", "198.51.100.0/24"].map(|subnet| has_route(&router, subnet));
    lab.b.ip("link set eth0 down");
    wait_until("the route to go", || subnets() == [true, false]);
    assert_has(&lab.a.run(&format!("ping -c 1 -W 30 {B}")).stdout, "Net Unreachable");
    lab.middle.ip("link set lan down\nlink set wan down");
    wait_until("both routes to go", || subnets() == [false, false]);
    wait_until_idle(&router);
    lab.middle.ip("link set lan up\nlink set wan up");
    lab.b.ip(&format!("link set eth0 up\nroute add default via {WAN}"));
    wait_until("the path to return", || subnets() == [true, true] && lab.a.reaches(B));
    lab.middle.ip("link delete lan\nlink delete wan");
    wait_until("both routes to go", || subnets() == [false, false]);
    wait_until_idle(&router);
}

/// Everything of Linux's that the router touches.
fn kernel_state(inside: &Namespace) -> String {
    let ip = inside.ip("address\nroute show table all\nrule");
    ip + &inside.run("ip -details link").ok() + &inside.run("nft list ruleset").ok()
}

#[test]
fn nothing_is_left_in_the_kernel() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let before = kernel_state(&lab.middle);
    let more = "mac = '02:00:00:00:00:77'\nhost_tap = 'wan-host'";
    let mut killed = lab.start(BOTH, more);
    let during = kernel_state(&lab.middle);
    ["xdp", "promiscuity 1", "wan-host", "table netdev"]
        .iter()
        .for_each(|part| assert_has(&during, part));
    killed.process.signal(libc::SIGKILL);
    killed.process.wait();
    // A rule is the one thing that cannot be tied to a process. The next start removes it.
    let but_rules = |state: String| {
        state.split_inclusive('\n').filter(|line| !line.contains("proto 67")).collect::<String>()
    };
    wait_until("the kernel to tidy up", || but_rules(kernel_state(&lab.middle)) == before);
    lab.start(BOTH, more).stop();
    wait_until("the kernel to tidy up", || kernel_state(&lab.middle) == before);
}

#[test]
#[cfg(feature = "dpdk")]
fn dpdk_follows_a_linux_devices_carrier_and_leaves_it_as_it_was() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let before = kernel_state(&lab.middle);
    let mut router = lab.start(["dpdk"; 2], "mac = '02:00:00:00:00:77'\nhost_tap = 'wan-host'");
    assert_answers_once(&lab.b, WAN);
    lab.b.ip("link set eth0 down");
    wait_until("the route to go", || !has_route(&router, "198.51.100.0/24"));
    lab.b.ip("link set eth0 up");
    router.stop();
    wait_until("the kernel to tidy up", || kernel_state(&lab.middle) == before);
}

#[test]
fn a_device_that_is_down_is_brought_up_for_the_run() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    lab.middle.ip("link set lan down\nlink set wan down");
    lab.start(BOTH, "").stop();
    assert_eq!(lab.middle.ip("link show up").matches("mtu").count(), 1);
}

#[test]
fn linux_does_not_forward_or_answer_beside_the_router() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    lab.middle.sysctl("net/ipv4/ip_forward", "1");
    lab.middle.ip("route add 192.0.2.0/24 dev lan\nroute add 198.51.100.0/24 dev wan");
    lab.middle.ip(&format!("address add {LAN}/32 dev lo"));
    let _router = lab.start(["af_packet"; 2], "");
    assert_answers_once(&lab.a, B);
    assert_answers_once(&lab.a, LAN);
    assert_eq!(lab.middle.ip("neighbor show"), "");
}

#[test]
fn a_device_that_linux_uses_is_not_taken_from_it() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    lab.middle.ip("address add 192.0.2.9/24 dev lan");
    let router = Router::start(&lab.middle, &port("lan", "af_packet", LAN));
    assert_has(&router.log(), "lan has an IP address in Linux");
    wait_until("both to answer", || lab.a.reaches(LAN) && lab.middle.reaches(A));
}
