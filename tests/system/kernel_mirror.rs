//! Linux's routing table, written by `ip` and by BIRD, drives the FIB.

use crate::common::{Dir, Namespace, Router, Run, have_root, wait_until};

const PORTS: &str = "
[[port]]
name = 'lan'
driver = 'af_packet'
device = 'lan'
address = '192.0.2.1/24'
host_tap = 'lan-host'
[[port]]
name = 'wan'
driver = 'af_packet'
device = 'wan'
address = '198.51.100.1/24'
host_tap = 'wan-host'
";

/// The router's namespace, a host on `lan` and one on `wan`.
fn network() -> [Namespace; 3] {
    let middle = Namespace::new();
    let near = middle.host("lan", "192.0.2.2/24", "192.0.2.1");
    let far = middle.host("wan", "198.51.100.2/24", "198.51.100.1");
    [middle, near, far]
}

fn mirrored(router: &Router) -> Vec<String> {
    let routes = router.show("routes");
    let all = routes.as_array().unwrap().iter();
    let chosen = all.filter(|route| route["source"] == "kernel" && route["selected"] == true);
    let line = |route: &serde_json::Value| {
        format!("{} {} {}", route["prefix"], route["kind"], route["via"])
    };
    chosen.map(|route| line(route).replace('"', "")).collect()
}

#[track_caller]
fn expect(router: &Router, routes: &[&str]) {
    wait_until(&format!("the kernel routes {routes:?}"), || mirrored(router) == routes);
}

#[test]
fn pings_follow_the_routes_that_bird_learns_through_a_host_tap() {
    if !have_root() {
        return;
    }
    let [middle, near, far] = network();
    far.ip("address add 203.0.113.9/32 dev lo");
    let router = Router::start(&middle, &format!("{PORTS}[kernel]\ntable = 100"));
    let dir = Dir::new();
    let bird = |namespace: &Namespace, name: &str, us: u8, them: u8, more: &str| {
        let config = format!(
            "router id 198.51.100.{us}; protocol device {{}} {more}
             protocol bgp {{ local as 6450{us}; neighbor 198.51.100.{them} as 6450{them};
                 connect delay time 1; connect retry time 1; error wait time 1, 1;
                 ipv4 {{ import all; export all; }}; }}"
        );
        dir.write(name, config);
        let mut command = namespace.command("bird");
        command
            .args(["-f", "-c"])
            .arg(dir.join(name))
            .arg("-s")
            .arg(dir.join(&format!("{name}.ctl")));
        command.start()
    };
    let _ours =
        bird(&middle, "ours", 1, 2, "protocol kernel { kernel table 100; ipv4 { export all; }; }");
    assert!(!near.reaches("203.0.113.9"));
    let _theirs = bird(
        &far,
        "theirs",
        2,
        1,
        "protocol static site { ipv4; route 203.0.113.0/24 blackhole; }",
    );

    expect(&router, &["203.0.113.0/24 unicast [198.51.100.2]"]);
    wait_until("a ping by BIRD's route", || near.reaches("203.0.113.9"));
    far.command("birdc").arg("-s").arg(dir.join("theirs.ctl")).args(["disable", "site"]).run().ok();
    expect(&router, &[]);
    assert!(!near.reaches("203.0.113.9"));
}

#[test]
fn every_kind_of_change_is_followed_even_the_silent_ones() {
    if !have_root() {
        return;
    }
    let [middle, _near, _far] = network();
    middle.ip("link add admin type veth peer name admin-peer\nlink set admin up
               address add 172.16.0.1/24 dev admin\nroute add default via 172.16.0.9
               route add blackhole 10.0.0.0/8");
    let router = Router::start(&middle, &format!("{PORTS}[kernel]"));
    expect(&router, &["10.0.0.0/8 blackhole []"]);
    for (commands, route) in [
        (
            "route replace 10.0.0.0/8 via 192.0.2.2\nroute add 11.0.0.0/8 via 192.0.2.2 table 7",
            "unicast [192.0.2.2]",
        ),
        (
            "route append 10.0.0.0/8 via 192.0.2.3\nroute del 10.0.0.0/8 via 192.0.2.2",
            "unicast [192.0.2.3]",
        ),
        (
            "route add prohibit 10.0.0.0/8 metric 9\nroute del 10.0.0.0/8 via 192.0.2.3",
            "unreachable []",
        ),
        (
            "route add 10.0.0.0/8 nexthop via 192.0.2.2 nexthop via 198.51.100.2",
            "unicast [192.0.2.2,198.51.100.2]",
        ),
        (
            "nexthop add id 1 via 192.0.2.4 dev lan-host\nroute replace 10.0.0.0/8 nhid 1",
            "unicast [192.0.2.4]",
        ),
        ("nexthop replace id 1 via 192.0.2.5 dev lan-host", "unicast [192.0.2.5]"),
        ("nexthop del id 1", "unreachable []"),
        ("route add 10.0.0.0/8 dev wan-host", "unicast []"),
        ("link set wan-host down", "unreachable []"),
    ] {
        middle.ip(commands);
        expect(&router, &[&format!("10.0.0.0/8 {route}")]);
    }
    router.rewrite(PORTS);
    router.control(&["reload"]).run().ok();
    expect(&router, &[]);
}

#[test]
fn twins_and_weights_hold_and_what_is_ignored_is_said_once() {
    if !have_root() {
        return;
    }
    let [middle, _near, _far] = network();
    middle
        .ip("route add blackhole 10.0.0.0/8 proto 77\nroute append blackhole 10.0.0.0/8 proto 78");
    let router = Router::start(&middle, &format!("{PORTS}[kernel]"));
    let [early, late, mark] = [
        "10.0.0.0/8 blackhole []",
        "11.0.0.0/8 unicast [192.0.2.2]",
        "12.0.0.0/8 unicast [192.0.2.2,198.51.100.2]",
    ];
    expect(&router, &[early]);
    middle.ip("route add 11.0.0.0/8 via 192.0.2.2 proto 77 mtu 1300
               route append 11.0.0.0/8 via 192.0.2.2 proto 78 mtu 1400
               route del 10.0.0.0/8 proto 77\nroute del 11.0.0.0/8 proto 78
               route add throw 13.0.0.0/8\nroute add 14.0.0.0/8 tos 0x10 via 192.0.2.2
               route add 12.0.0.0/8 nexthop via 192.0.2.2 weight 90 nexthop via 198.51.100.2 weight 9");
    expect(&router, &[early, late, mark]);
    let shown = router.control(&["show", "routes", "12.0.0.1"]).run().ok();
    assert!(shown.contains("on lan weight 90, via 198.51.100.2 on wan weight 9\n"), "{shown}");
    middle.ip("route del 10.0.0.0/8\nroute del 11.0.0.0/8");
    expect(&router, &[mark]);
    for said in ["mtu is ignored", "neither forwards nor discards", "for one TOS"] {
        wait_until(said, || router.log().matches(said).count() == 1);
    }
}

#[test]
fn an_overrun_is_mended_by_reading_the_table_again() {
    if !have_root() {
        return;
    }
    let [middle, _near, _far] = network();
    middle.ip("route add blackhole 10.0.0.0/8");
    let mut router = Router::start(&middle, &format!("{PORTS}[kernel]"));
    expect(&router, &["10.0.0.0/8 blackhole []"]);
    router.process.signal(libc::SIGSTOP);
    middle.ip(&"route add blackhole 11.0.0.0/8\nroute del 11.0.0.0/8\n".repeat(6000));
    middle.ip("route del 10.0.0.0/8\nroute add unreachable 12.0.0.0/8");
    router.process.signal(libc::SIGCONT);
    expect(&router, &["12.0.0.0/8 unreachable []"]);
    assert!(router.log().contains("netlink overrun"));
}

#[test]
fn ipv6_routes_and_ipv6_gateways_are_followed_path_by_path() {
    if !have_root() {
        return;
    }
    let middle = Namespace::new();
    middle.ip("route add blackhole 3fff::/20 metric 2000\nroute add blackhole 10.0.0.0/8 metric 9");
    let port = |name: &str, keys: &str| {
        format!("[[port]]\nname = '{name}'\ndriver = 'tap'\ndevice = '{name}'\n{keys}\n")
    };
    let ports =
        port("a", "address = '2001:db8::1/64'") + &port("b", "ipv6 = true") + &port("c", "");
    let router = Router::start(&middle, &format!("{ports}[kernel]"));
    for device in ["a", "b", "c"] {
        middle.sysctl(&format!("net/ipv6/conf/{device}/disable_ipv6"), "0");
    }
    let (ipv4, ipv6) = ("10.0.0.0/8 blackhole []", "blackhole []");
    expect(&router, &[ipv4, &format!("3fff::/20 {ipv6}")]);
    for (commands, route) in [
        ("route add 3fff::/20 via fe80::2 dev a", "unicast [fe80::2]"),
        ("route append 3fff::/20 via fe80::3 dev b", "unicast [fe80::2,fe80::3]"),
        ("route del 3fff::/20 via fe80::2 dev a", "unicast [fe80::3]"),
        (
            "route replace 3fff::/20 nexthop via fe80::4 dev a nexthop via fe80::5 dev b nexthop via fe80::6 dev c",
            "unicast [fe80::4,fe80::5]",
        ),
        ("route del 3fff::/20 metric 1024", ipv6),
        ("nexthop add id 1 via fe80::7 dev a\nroute add 3fff::/20 nhid 1", "unicast [fe80::7]"),
        ("nexthop replace id 1 via fe80::8 dev b", "unicast [fe80::8]"),
        ("nexthop del id 1", ipv6),
        // These two have one metric, and yet are not joined.
        ("route add 3fff::/20 dev a\nroute append 3fff::/20 via fe80::9 dev b", "unicast []"),
        ("route del 3fff::/20 dev a", "unicast [fe80::9]"),
        ("route del 3fff::/20 dev b", ipv6),
    ] {
        middle.ip(commands);
        expect(&router, &[ipv4, &format!("3fff::/20 {route}")]);
    }
    middle.ip("route add 3fff:1::/32 from 2001:db8::/64 via fe80::2 dev a
               route add 10.0.0.0/8 via inet6 fe80::2 dev b");
    expect(&router, &["10.0.0.0/8 unicast [fe80::2]", &format!("3fff::/20 {ipv6}")]);
    let shown = router.control(&["route", "get", "10.0.0.1"]).run().ok();
    assert!(shown.contains("via fe80::2 on b"), "{shown}");
    for said in ["a port that has no IPv6", "for some sources only"] {
        wait_until(said, || router.log().matches(said).count() == 1);
    }
    router.rewrite(&format!("{}[kernel]", port("a", "")));
    router.control(&["reload"]).run().ok();
    expect(&router, &[ipv4]);
}
