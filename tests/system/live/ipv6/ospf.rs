//! FRR's OSPFv3 and BFD on the taps, and another FRR on plain Linux as their peer.

use super::{Lab, lab, ports, wait_to_reach};
use crate::common::{FrrDaemons, Namespace, Router, have_root, wait_until};
use crate::live::host_tap::route_source;

const OURS: &str = "2001:db8:f::1";
const THEIRS: &str = "2001:db8:f::2";

/// `passive` are the devices whose prefixes it tells of.
fn start_frr(namespace: &Namespace, id: u8, device: &str, passive: &[&str]) -> FrrDaemons {
    let passive = passive
        .iter()
        .map(|it| format!("interface {it}\n ipv6 ospf6 area 0\n ipv6 ospf6 passive\n"));
    let ospf6d = format!(
        "router ospf6\n ospf6 router-id 198.18.0.{id}\n timers lsa min-arrival 0\n timers throttle spf 0 50 200\nexit\n\
         interface {device}\n ipv6 ospf6 hello-interval 1\n ipv6 ospf6 dead-interval 4\n \
         ipv6 ospf6 retransmit-interval 1\n ipv6 ospf6 network point-to-point\n ipv6 ospf6 area 0\n \
         ipv6 ospf6 bfd\n{}",
        String::from_iter(passive)
    );
    FrrDaemons::start(namespace, &[("zebra", ""), ("bfdd", ""), ("ospf6d", &ospf6d)])
}

#[test]
fn frr_routes_ipv6_through_the_taps_and_after_a_restart() {
    if !have_root() {
        return;
    }
    let Lab { middle, a, b } = &lab();
    middle.ip(&format!("address add {OURS}/128 dev lo"));
    b.ip(&format!("address add {THEIRS}/128 dev lo\nroute del ::/0"));
    let config =
        ports(["af_packet"; 2], ["host_tap = 'lan-host'", "host_tap = 'wan-host'"]) + "[kernel]";
    let mut router = Router::start(middle, &config);
    let ours = start_frr(middle, 1, "wan-host", &["lo", "lan-host"]);
    let mut peer = start_frr(b, 2, "eth0", &["lo"]);
    let prefix = format!("{THEIRS}/128");
    let converge = |router: &Router| {
        wait_until("OSPFv3's route", || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            route_source(router, &prefix).is_some_and(|it| it == "kernel")
        });
        wait_to_reach(a, THEIRS);
        wait_to_reach(b, OURS);
        wait_until("BFD", || ours.ask("bfdd", &["enable", "show bfd peers brief"]).contains(" up"));
    };
    converge(&router);
    router.stop();
    router = Router::start(middle, &config);
    converge(&router);
    peer.stop();
    wait_until("the route to go", || route_source(&router, &prefix).is_none());
}
