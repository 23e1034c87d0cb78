//! Local programs with IPv6, and what Linux and its operator do to a tap's IPv6.

use super::{A, B, LAN, WAN, lab, ports, wait_to_reach};
use crate::common::{Lab, Namespace, Router, Run, have_root, wait_until};
use crate::live::host_tap::{route_source, udp_echo};
use crate::live::{assert_answers_once, assert_has, connect, exchange, port};

/// An address of `b` that is on no subnet of the router's.
const FAR: &str = "2001:db8:f::7";

fn config(wan: &str) -> String {
    let taps = ["host_tap = 'lan-host'", &format!("host_tap = 'wan-host'\n{wan}")];
    ports(["af_packet", "af_xdp"], taps)
        + &format!("[[route]]\nprefix = '2001:db8:f::/48'\nvia = '{B}'\n")
}

fn link_local(namespace: &Namespace, device: &str) -> String {
    let text = namespace.ip(&format!("address show dev {device} scope link"));
    text.split_once("inet6 ").unwrap().1.split_once('/').unwrap().0.to_owned()
}

#[test]
fn local_programs_talk_to_near_and_far_hosts() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &lab();
    b.ip(&format!("address add {FAR}/128 dev lo"));
    let more = "[[loopback]]\nname = 'self'\naddress = '2001:db8:5::1/128'\nhost_tap = 'self-host'\n\
                [metrics]\nlisten = '[2001:db8:5::1]:9464'";
    let router = Router::start(middle, &(config("mtu = 1300") + more));
    wait_to_reach(a, FAR);
    assert_answers_once(a, LAN);
    for (client, server, address) in [
        (a, middle, LAN),
        (a, middle, WAN),
        (b, middle, "2001:db8:5::1"),
        (middle, a, A),
        (middle, b, FAR),
    ] {
        exchange(&connect(client, server, address));
    }
    assert_has(&middle.run(&format!("ping -c 1 -W 30 {FAR}")).ok(), "ttl=64");
    assert_answers_once(middle, &format!("{}%lan-host", link_local(a, "eth0")));
    assert_answers_once(a, &format!("{}%eth0", link_local(middle, "lan-host")));
    udp_echo(a, A, middle, LAN, 20_000);
    assert_has(&a.run(&format!("traceroute -n -q 1 -m 1 -w 30 {LAN}")).ok(), &format!(" 1  {LAN}"));
    assert_has(&middle.run("ping -c 1 -W 30 2001:db8:9::1").stdout, "No route");
    assert_has(&a.ip(&format!("neighbor show {LAN}")), "router");
    assert!(a.enter(|| std::net::TcpStream::connect("[2001:db8:5::1]:9464")).is_ok());

    // A management network's default route must not draw the replies away.
    let _office = middle.host("office", "10.0.0.2/24", "10.0.0.1");
    middle.enable_ipv6("office");
    middle.ip("route add default via fe80::2 dev office");
    udp_echo(b, FAR, middle, WAN, 100);
    udp_echo(b, FAR, middle, LAN, 100);
    assert!(!router.log().contains("WARN") && !router.log().contains("ERROR"), "{}", router.log());
}

#[test]
fn addresses_that_linux_adds_and_removes_are_the_routers_unless_they_are_duplicates() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &lab();
    let mut router = Router::start(middle, &config(""));
    a.ip("address add 2001:db8:7::2/64 dev eth0");
    wait_to_reach(a, LAN);
    let added = ["2001:db8:1::9", "2001:db8:7::1", "2001:db8:5::1"];
    for (address, place) in
        added.iter().zip(["/64 dev lan-host", "/64 dev lan-host", "/128 dev lo"])
    {
        middle.ip(&format!("address add {address}{place}"));
    }
    middle.ip(&format!("address add {A}/64 dev lan-host\naddress add fe80::9/64 dev lan-host"));
    added.iter().chain(&["fe80::9%eth0"]).for_each(|address| wait_to_reach(a, address));
    wait_until("Linux to find the duplicate", || middle.ip("address").contains("dadfailed"));
    assert_eq!(route_source(&router, &format!("{A}/128")), None);
    // Linux cannot reach a host whose address it has, even as a failed one.
    middle.ip(&format!("address del {A}/64 dev lan-host"));
    let connections = added.map(|address| connect(a, middle, address));

    router.control(&["reload"]).run().ok();
    connections.iter().for_each(exchange);
    udp_echo(b, B, a, "2001:db8:7::2", 100);

    middle.ip("address flush dev lan-host scope global\naddress flush dev lo scope global");
    let prefixes = ["2001:db8:1::/64", "2001:db8:7::/64", "2001:db8:5::1/128"];
    wait_until("them to go", || prefixes.iter().all(|it| route_source(&router, it).is_none()));
    assert!(!middle.run("ip -6 rule").ok().contains(LAN));
    router.control(&["reload"]).run().ok();
    wait_to_reach(a, LAN);
    router.stop();
    assert!(!middle.run("ip -6 rule").ok().contains("proto 67"));
}

#[test]
fn a_tap_recovers_its_ipv6_and_the_port_never_loses_it() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &lab();
    b.ip(&format!("address add {FAR}/128 dev lo"));
    let config = config("").replace("host_tap = 'wan-host'", "");
    let mut router = Router::start(middle, &config);
    wait_to_reach(a, B);
    middle.ip("link set lan-host down");
    assert_answers_once(a, B);
    for harm in [
        "ip link set lan-host up",
        "ip -6 address flush dev lan-host",
        "sysctl net.ipv6.conf.lan-host.disable_ipv6=1",
        "ip -6 rule del priority 32768",
        "ip link del lan-host",
    ] {
        middle.run(harm).ok();
        wait_until(harm, || middle.reaches(FAR));
        exchange(&connect(b, middle, LAN));
    }
    assert!(!router.log().contains("Linux has removed"), "{}", router.log());
    assert_eq!(middle.run("ip -6 route show default").ok(), "", "routing daemons would believe it");

    router.process.signal(libc::SIGKILL);
    router.process.wait();
    let _router =
        Router::start(middle, &(port("lan", "af_packet", "192.0.2.1") + "host_tap = 'lan-host'"));
    let state = middle.run("ip -6 rule").ok() + &middle.ip("address show dev lan-host");
    assert!(!state.contains("proto 67") && !state.contains("inet6"), "{state}");
}

#[test]
fn linux_obeys_an_advertisement_only_if_it_is_told_to() {
    if !have_root() {
        return;
    }
    let [provider, customer] = [(); 2].map(|()| Namespace::new());
    provider.veth("lan", &customer, "wan");
    let port =
        |name| format!("[[port]]\nname = '{name}'\ndriver = 'af_packet'\ndevice = '{name}'\n");
    let offer = format!("address = '{LAN}/64'\nadvertise = {{ interval = 4, min_interval = 3 }}");
    let _provider = Router::start(&provider, &(port("lan") + &offer));
    let router =
        Router::start(&customer, &(port("wan") + "ipv6 = true\nhost_tap = 'wan-host'\n[kernel]"));
    assert_has(
        &customer.run("rdisc6 --single --retry 30 --wait 1000 wan-host").ok(),
        "2001:db8:1::/64",
    );
    assert!(!customer.ip("address").contains("2001:db8"));

    customer.sysctl("net/ipv6/conf/wan-host/accept_ra", "2");
    wait_until("a default route", || route_source(&router, "::/0").is_some());
    wait_until("an address", || {
        route_source(&router, "2001:db8:1::/64").is_some_and(|it| it == "connected")
    });
    wait_to_reach(&customer, LAN);
}
