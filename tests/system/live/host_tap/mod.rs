//! Ordinary programs on the router's machine, reached through host taps.

mod addresses;
mod dhcp;
mod frr;
mod vrrp;

use std::net::UdpSocket;

use super::{A, B, LAN, Lab, WAN, assert_answers_once, assert_has, connect, exchange, port};
use crate::common::{Namespace, PATIENCE, Router, Run, have_root, wait_until};

/// An address of `b` that is on no subnet of the router's.
const FAR: &str = "203.0.113.7";

fn config(drivers: [&str; 2], wan_extra: &str) -> String {
    let (lan, wan) = (port("lan", drivers[0], LAN), port("wan", drivers[1], WAN));
    format!(
        "{lan}host_tap = 'lan-host'\n{wan}host_tap = 'wan-host'\n{wan_extra}\n\
         [[route]]\nprefix = '203.0.113.0/24'\nvia = '{B}'\n"
    )
}

/// A datagram from `source` on `host` to the router's `target`, and the reply.
#[track_caller]
pub(super) fn udp_echo(
    host: &Namespace,
    source: &str,
    router: &Namespace,
    target: &str,
    len: usize,
) {
    let client = host.enter(|| UdpSocket::bind((source, 0))).unwrap();
    let server = router.enter(|| UdpSocket::bind((target, 0))).unwrap();
    let (sent, mut space) = (vec![0x5a; len], vec![0; 65_536]);
    for (from, to) in [(&client, &server), (&server, &client)] {
        to.set_read_timeout(Some(PATIENCE)).unwrap();
        from.send_to(&sent, to.local_addr().unwrap()).unwrap();
        assert_eq!(to.recv_from(&mut space).unwrap(), (len, from.local_addr().unwrap()));
        to.set_nonblocking(true).unwrap();
        assert!(to.recv(&mut space).is_err(), "the datagram came twice");
        to.set_nonblocking(false).unwrap();
    }
}

#[test]
fn local_programs_talk_to_near_and_far_hosts() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &Lab::new();
    b.ip(&format!("address add {FAR}/32 dev lo"));
    middle.sysctl("net/ipv4/conf/all/rp_filter", "1");
    let _router = Router::start(middle, &config(["af_packet", "af_xdp"], "mtu = 1200"));
    wait_until("the router", || a.reaches(LAN) && b.reaches(WAN));
    assert_answers_once(a, LAN);
    for (client, server, address) in
        [(a, middle, LAN), (a, middle, WAN), (middle, a, A), (middle, b, FAR)]
    {
        exchange(&connect(client, server, address));
    }
    assert_has(&middle.run(&format!("ping -c 1 -W 30 {FAR}")).ok(), "ttl=64");
    udp_echo(a, A, middle, LAN, 20_000);
    let closed = a.run(&format!("traceroute -n -q 1 -m 1 -w 30 {LAN}")).ok();
    assert_has(&closed, &format!(" 1  {LAN}"));

    // A management network's default route must not draw the replies away.
    let _office = middle.host("office", "10.0.0.2/24", "10.0.0.1");
    middle.ip("address add 10.0.0.1/24 dev office\nroute add default via 10.0.0.2");
    udp_echo(b, FAR, middle, WAN, 100);
    udp_echo(b, FAR, middle, LAN, 100);
}

#[test]
fn a_tap_follows_reloads_and_the_link_and_keeps_its_connections() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &Lab::new();
    let router = Router::start(middle, &config(["af_packet"; 2], ""));
    let connection = connect(a, middle, LAN);
    let reload = |config: &str| {
        router.rewrite(config);
        router.control(&["reload"]).run().ok();
    };
    let changed = config(["af_packet"; 2], "mtu = 1300").replace(WAN, "198.51.100.9");
    reload(&changed);
    let state = middle.ip("address show wan-host\nrule");
    ["mtu 1300", "inet 198.51.100.9/24", "from 198.51.100.9"]
        .iter()
        .for_each(|part| assert_has(&state, part));
    assert!(!state.contains(&format!("{WAN}/")) && !state.contains(&format!("{WAN} ")), "{state}");
    exchange(&connect(b, middle, "198.51.100.9"));
    b.ip("link set eth0 down");
    wait_until("the carrier to go", || middle.ip("link show wan-host").contains("NO-CARRIER"));
    reload(&changed.replace("host_tap = 'wan-host'", ""));
    assert!(!middle.ip("link\nrule").contains("wan-host"));
    exchange(&connection);
}

/// The source of the router's best route to exactly `prefix`.
pub(super) fn route_source(router: &Router, prefix: &str) -> Option<String> {
    let routes = router.show("routes");
    let route = routes.as_array()?.iter().find(|route| route["prefix"] == prefix)?;
    route["source"].as_str().map(str::to_owned)
}

/// The line of `host`'s ARP table for `address`.
fn neighbor(host: &Namespace, address: &str) -> String {
    host.ip(&format!("neighbor show {address}"))
}

fn mac_of(namespace: &Namespace, device: &str) -> String {
    namespace.run(&format!("cat /sys/class/net/{device}/address")).ok().trim().to_owned()
}
