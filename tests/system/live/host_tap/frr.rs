//! FRR on the taps, and another FRR on plain Linux as its peer.

use super::route_source;
use crate::common::{FrrDaemons, Lab, Namespace, Router, have_root, wait_until};
use crate::live::{B, LAN, WAN, port};

const LOOPBACK: &str = "198.18.0.1";
/// Addresses of the peer, and the protocol that alone, or best, tells of each.
const LEARNED: [(&str, &str); 3] =
    [("198.18.0.2", "ospf"), ("203.0.113.1", "isis"), ("203.0.113.2", "bgp")];

/// Router `us`, 1 or 2, whose link to the other is `device`. BGP runs between the loopbacks.
fn start_frr(namespace: &Namespace, us: u8, device: &str, [ospf, bgp]: [&str; 2]) -> FrrDaemons {
    let them = 3 - us;
    let ospfd = format!(
        "interface {device}\n ip ospf area 0\n ip ospf network point-to-point\n \
             ip ospf hello-interval 1\n ip ospf dead-interval 4\n ip ospf retransmit-interval 1\n ip ospf bfd\n\
             router ospf\n ospf router-id 198.18.0.{us}\n timers throttle lsa all 100\n \
             timers lsa min-arrival 0\n timers throttle spf 0 50 200\n {ospf}\n"
    );
    // The intervals come first, or the first LSP waits for the default's 30 s.
    let isisd = format!(
        "router isis core\n lsp-gen-interval 1\n spf-interval 1\n is-type level-2-only\n \
             net 49.0001.0000.0000.000{us}.00\n redistribute ipv4 connected level-2\n\
             interface {device}\n ip router isis core\n isis hello-interval 1\n \
             isis csnp-interval 1\n isis bfd\n"
    );
    let bgpd = format!(
        "router bgp 6450{us}\n bgp router-id 198.18.0.{us}\n no bgp ebgp-requires-policy\n \
             neighbor 198.18.0.{them} remote-as 6450{them}\n neighbor 198.18.0.{them} ebgp-multihop 2\n \
             neighbor 198.18.0.{them} update-source 198.18.0.{us}\n neighbor 198.18.0.{them} timers connect 1\n \
             neighbor 198.18.0.{them} timers 1 4\n neighbor 198.18.0.{them} bfd\n \
             address-family ipv4 unicast\n {bgp}\n"
    );
    let plain = ["zebra", "staticd", "bfdd"].map(|daemon| (daemon, ""));
    let protocols = [("ospfd", &*ospfd), ("isisd", &isisd), ("bgpd", &bgpd)];
    FrrDaemons::start(namespace, &[plain, protocols].concat())
}

fn start_router(middle: &Namespace) -> Router {
    let (lan, wan) = (port("lan", "af_packet", LAN), port("wan", "af_packet", WAN));
    Router::start(middle, &format!("{lan}host_tap='lan-host'\n{wan}host_tap='wan-host'\n[kernel]"))
}

fn start_ours(middle: &Namespace) -> FrrDaemons {
    let ospf = "redistribute connected\n default-information originate";
    start_frr(middle, 1, "wan-host", [ospf, "redistribute kernel"])
}

fn start_peer(b: &Namespace) -> FrrDaemons {
    let ospf = "interface lo\n ip ospf area 0 198.18.0.2";
    start_frr(b, 2, "eth0", [ospf, "network 203.0.113.2/32"])
}

#[track_caller]
fn await_convergence(Lab { middle, a, b }: &Lab, router: &Router, ours: &FrrDaemons) {
    for (address, protocol) in LEARNED {
        wait_until(protocol, || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            middle.ip(&format!("route show proto {protocol}")).contains(address)
                && route_source(router, &format!("{address}/32")).is_some_and(|it| it == "kernel")
                && a.reaches(address)
        });
    }
    wait_until("the loopback", || b.reaches(LOOPBACK));
    wait_until("BFD over one hop and over several", || {
        let peers = ours.ask("bfdd", &["enable", "show bfd peers brief"]);
        let is_up = |peer| peers.lines().any(|line| line.contains(peer) && line.contains(" up"));
        is_up(B) && is_up(LEARNED[0].0)
    });
}

#[test]
fn frr_routes_through_the_taps_whichever_side_restarts() {
    if !have_root() {
        return;
    }
    let lab = &Lab::new();
    let Lab { middle, b, .. } = lab;
    middle.ip(&format!("address add {LOOPBACK}/32 dev lo"));
    b.ip("route del default");
    LEARNED.iter().for_each(|(address, _)| drop(b.ip(&format!("address add {address}/32 dev lo"))));
    let (mut router, mut ours, _peer) = (start_router(middle), start_ours(middle), start_peer(b));
    await_convergence(lab, &router, &ours);
    assert_eq!(b.ip("route show default"), "", "FRR announced a default route that is not there");

    let restarts = std::env::var("CATENET_TEST_RESTARTS").map_or(2, |it| it.parse().unwrap());
    for restart in 0..restarts {
        router.process.signal([libc::SIGTERM, libc::SIGKILL][restart % 2]);
        router.process.wait();
        router = start_router(middle);
        await_convergence(lab, &router, &ours);
    }

    ours.stop();
    wait_until("FRR's routes to go", || {
        LEARNED.iter().all(|(address, _)| route_source(&router, &format!("{address}/32")).is_none())
    });
    ours = start_ours(middle);
    await_convergence(lab, &router, &ours);

    ours.ask("staticd", &["enable", "configure terminal", &format!("ip route 0.0.0.0/0 {B} 240")]);
    wait_until("a floating default route", || route_source(&router, "0.0.0.0/0").is_some());
}
