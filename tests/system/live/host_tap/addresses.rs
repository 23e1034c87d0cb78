//! What an operator does to a tap with `ip`.

use super::{FAR, config, mac_of, neighbor, route_source, udp_echo};
use crate::common::{Lab, Namespace, Router, Run, have_root, wait_until};
use crate::live::{A, B, LAN, assert_has, connect, exchange, port};

#[test]
fn addresses_that_linux_adds_and_removes_are_the_routers() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &Lab::new();
    middle.ip("address add 198.18.0.1/32 dev lo\naddress add 198.18.0.2/32 dev lo scope host");
    let router = Router::start(middle, &config(["af_packet"; 2], ""));
    let reload = || router.control(&["reload"]).run().ok();
    middle.ip("address add 192.0.2.254/24 dev lan-host\naddress add 10.7.0.1/24 dev lan-host");
    middle.ip("address add 192.0.2.253/32 dev lo");
    a.ip("address add 10.7.0.2/24 dev eth0");
    let added = ["192.0.2.254", "10.7.0.1", "192.0.2.253", "198.18.0.1"];
    wait_until("the new addresses", || added.iter().all(|address| a.reaches(address)));
    let connections = added.map(|address| connect(a, middle, address));
    assert_eq!(route_source(&router, "198.18.0.2/32"), None);

    reload();
    assert_eq!(route_source(&router, "10.7.0.0/24").unwrap(), "connected");
    connections.iter().for_each(exchange);
    udp_echo(b, B, a, "10.7.0.2", 100);

    middle.ip("address flush dev lan-host\naddress flush dev lo scope global");
    let prefixes = ["192.0.2.254/32", "10.7.0.0/24", "198.18.0.1/32", "192.0.2.0/24"];
    wait_until("them to go", || prefixes.iter().all(|it| route_source(&router, it).is_none()));
    assert!(!a.reaches(LAN) && !middle.ip("rule").contains("10.7.0.1"));
    assert_has(&router.log(), "lan: Linux has removed 192.0.2.1/24");
    reload();
    wait_until("the file's address", || a.reaches(LAN));
    assert_eq!(route_source(&router, "10.7.0.0/24"), None);
}

#[test]
fn a_tap_recovers_from_what_linux_does_to_it() {
    if !have_root() {
        return;
    }
    let Lab { middle, b, .. } = &Lab::new();
    b.ip(&format!("address add {FAR}/32 dev lo"));
    let config = config(["af_packet"; 2], "").replace("host_tap = 'wan-host'", "");
    let _router = Router::start(middle, &config);
    for harm in [
        "link set lan-host down\nlink set lan-host up",
        "link set lan-host address 02:00:00:00:00:99",
        "rule del priority 32768\nrule del priority 32700",
        "link del lan-host",
    ] {
        middle.ip(harm);
        wait_until(harm, || middle.reaches(FAR));
        exchange(&connect(b, middle, LAN));
    }
    assert_eq!(middle.ip("route show default"), "", "routing daemons would believe it");
}

#[test]
fn a_management_nic_on_the_same_switch_does_not_answer_for_the_router() {
    if !have_root() {
        return;
    }
    let [switch, middle] = [(); 2].map(|()| Namespace::new());
    let a = switch.host("a", &format!("{A}/24"), LAN);
    middle.veth("lan", &switch, "router");
    middle.veth("office", &switch, "office");
    switch.bridge("switch", &["a", "router", "office"]);
    middle.ip("address add 10.0.0.1/24 dev office");
    a.ip("address add 10.0.0.2/24 dev eth0");
    let _router =
        Router::start(&middle, &(port("lan", "af_packet", LAN) + "host_tap = 'lan-host'"));
    middle.ip("address add 192.0.2.254/24 dev lan-host");
    wait_until("both NICs", || a.reaches("192.0.2.254") && a.reaches("10.0.0.1"));
    for address in [LAN, "192.0.2.254"].repeat(3) {
        // The first answer wins, and Linux's would be first.
        a.ip("neighbor flush dev eth0");
        wait_until("an answer", || a.reaches(address));
        assert_has(&neighbor(&a, address), &mac_of(&middle, "lan"));
    }
}
