//! Unmodified rdisc6, ping, traceroute, tracepath and iperf3, from a host that has only our
//! advertisements to go by.

use super::{A, B, LAN, WAN, ports, wait_to_reach};
use crate::common::{Dir, Lab, Namespace, Router, have_root, wait_until};
use crate::live::tools::{addresses, capture, nothing_is_malformed, ping, tcp};
use crate::live::{assert_answers_once, assert_has, connect, exchange};

#[test]
fn on_af_packet() {
    hosts_work_through("af_packet");
}

#[test]
fn on_af_xdp() {
    hosts_work_through("af_xdp");
}

#[test]
fn on_tap() {
    hosts_work_through("tap");
}

#[test]
#[cfg(feature = "dpdk")]
fn on_dpdk() {
    hosts_work_through("dpdk");
}

/// Makes one of the router's taps the `eth0` of `host`.
fn hand_over(tap: &str, from: &Namespace, host: &Namespace) {
    from.give(tap, host);
    host.ip(&format!("link set dev {tap} name eth0\nlink set dev eth0 up"));
}

fn start(driver: &str) -> (Lab, Router) {
    let [middle, a, b] = [(); 3].map(|()| Namespace::new());
    // Linux has IPv6 on the ports' devices, as on most machines, and would forward if it could.
    middle.sysctl("net/ipv6/conf/default/disable_ipv6", "0");
    middle.sysctl("net/ipv6/conf/all/forwarding", "1");
    let hosts = [("lan", &a), ("wan", &b)];
    for (device, host) in hosts.iter().filter(|_| driver != "tap") {
        middle.veth(device, host, "eth0");
        // DPDK's packet socket cannot take TCP super-frames.
        host.run(&format!("ethtool -K eth0 tso {}", if driver == "dpdk" { "off" } else { "on" }))
            .ok();
    }
    let more = ["advertise = { dns = '2001:db8:2::53', other = true }", "mtu = 1400"];
    let router =
        Router::start(&middle, &(ports([driver; 2], more) + "[dpdk]\neal = ['--no-huge']"));
    for (device, host) in hosts.iter().filter(|_| driver == "tap") {
        hand_over(device, &middle, host);
    }
    b.add_ipv6(B, WAN);
    (Lab { middle, a, b }, router)
}

fn hosts_work_through(driver: &str) {
    if !have_root() {
        return;
    }
    let ((lab, mut router), dir) = (start(driver), Dir::new());
    let Lab { a, b, .. } = &lab;
    let captures = [(a, "a.pcap"), (b, "b.pcap")].map(|(host, file)| capture(host, &dir, file));
    a.enable_ipv6("eth0");
    wait_to_reach(a, B);
    assert_has(&a.ip("address show dev eth0 scope global dynamic"), "inet6 2001:db8:1:0:");
    let link_local = discovery(a);
    pings(a, &link_local);
    if driver != "tap" {
        assert_has(&lab.middle.run("bridge fdb show dev lan").ok(), "33:33:ff:00:00:01");
    }
    traceroutes(a);
    path_mtu(a);
    tcp(&lab, B);
    if driver == "af_packet" {
        a.ip("link set dev eth0 gso_max_size 200000");
        exchange(&connect(a, b, B));
    }
    let drops = router.control(&["show", "drops"]).output().unwrap().stdout;
    assert!(!String::from_utf8_lossy(&drops).contains("oversize"), "a super-frame was not cut");
    router.stop();
    if driver != "tap" {
        wait_until("our last advertisement", || !a.ip("route show table all").contains("default"));
    }
    captures.into_iter().for_each(|mut capture| drop(capture.stop()));
    nothing_is_malformed(&dir, &[":ipv6:icmpv6:ipv6:udp", ":ipv6:udp", ":ipv6:tcp", "fraghdr"]);
}

/// Gives the router's link-local address.
fn discovery(a: &Namespace) -> String {
    let text = a.run("rdisc6 --single --numeric --retry 10 --wait 4000 eth0").ok();
    let text = Vec::from_iter(text.split_whitespace()).join(" ");
    for part in [
        "Stateful address conf. : No",
        "Stateful other conf. : Yes",
        "Prefix : 2001:db8:1::/64",
        "Recursive DNS server : 2001:db8:2::53",
        "MTU : 1500",
    ] {
        assert_has(&text, part);
    }
    text.rsplit(' ').next().unwrap().to_owned()
}

fn pings(a: &Namespace, link_local: &str) {
    assert_has(&ping(a, B), "ttl=63");
    for target in [B, LAN, WAN, &format!("{link_local}%eth0")] {
        assert_answers_once(a, target);
    }
    assert_has(&ping(a, "ff02::2%eth0"), &format!("from {link_local}"));
    for target in [LAN, WAN] {
        assert_has(&ping(a, &format!("-s 20000 {target}")), &format!("20008 bytes from {target}"));
    }
    assert_has(&ping(a, "2001:db8:9::1"), "No route");
    assert_has(&ping(a, &format!("-t 1 {B}")), "Time exceeded");
}

fn traceroutes(a: &Namespace) {
    for (target, hops) in [(B, &[LAN, B][..]), (LAN, &[LAN]), (WAN, &[WAN])] {
        for method in ["", "-I", "-T"] {
            let text = a.run(&format!("traceroute -n -q 1 -N 1 -m 4 -w 30 {method} {target}")).ok();
            assert_eq!(addresses(text.split_once('\n').unwrap().1), hops, "{method}\n{text}");
        }
    }
}

fn path_mtu(a: &Namespace) {
    let forget = || a.run("ip -6 route flush cache").ok();
    assert_has(&ping(a, &format!("-M do -s 1352 {B}")), "1360 bytes from");
    assert_has(&ping(a, &format!("-M do -s 1353 {B}")), "Packet too big: mtu=1400");
    assert_has(&ping(a, &format!("-s 20000 {B}")), "20008 bytes from");
    // It gives each probe only a second.
    wait_until("tracepath", || {
        forget();
        a.run(&format!("tracepath -n -m 4 {B}")).ok().contains("Resume: pmtu 1400 hops 2")
    });
    forget();
}

#[test]
fn on_a_udp_link_that_itself_runs_over_ipv6() {
    if !have_root() {
        return;
    }
    let lab @ Lab { middle, a, b } =
        &Lab { middle: Namespace::new(), a: Namespace::new(), b: Namespace::new() };
    let _routers = [(1, a), (2, b)].map(|(us, host)| {
        let them = 3 - us;
        let config = format!(
            "[[port]]\nname = 'lan'\ndriver = 'tap'\ndevice = 'lan{us}'\naddress = '2001:db8:{us}::1/64'\n\
             [[port]]\nname = 'core'\ndriver = 'udp'\nlisten = '[::1]:400{us}'\npeer = '[::1]:400{them}'\n\
             address = 'fe80::{us}/64'\nmac = '02:00:00:00:09:0{us}'\nmtu = 1400\n\
             [[route]]\nprefix = '::/0'\nvia = 'fe80::{them}'\nport = 'core'"
        );
        let router = Router::start(middle, &config);
        hand_over(&format!("lan{us}"), middle, host);
        router
    });
    a.add_ipv6(A, LAN);
    b.add_ipv6(B, WAN);
    wait_to_reach(a, B);
    let text = a.run(&format!("traceroute -n -q 1 -N 1 -m 4 -w 30 {B}")).ok();
    assert_eq!(addresses(text.split_once('\n').unwrap().1), [LAN, WAN, B]);
    tcp(lab, B);
}

#[test]
fn linux_sends_no_ipv6_of_its_own_on_a_port() {
    if !have_root() {
        return;
    }
    for driver in ["af_packet", "af_xdp"] {
        let Lab { middle, a, .. } = &Lab::new();
        let mut router = Router::start(middle, &crate::live::port("lan", driver, crate::live::LAN));
        a.enable_ipv6("eth0");
        let from_linux = || a.run("grep Icmp6InEchos /proc/net/dev_snmp6/eth0").ok();
        let before = from_linux();
        middle.enable_ipv6("lan");
        let call = || middle.run("ping -c 1 -W 0.05 ff02::1%lan");
        wait_until("Linux's address", || middle.ip("address show dev lan").contains("fe80::"));
        call();
        assert_eq!(from_linux(), before, "{driver}");
        router.stop();
        wait_until("Linux to have its device back", || {
            call();
            from_linux() != before
        });
    }
}
