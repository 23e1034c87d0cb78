//! What FRR makes of our sessions, and of what we relay to it.

use std::io::Write;
use std::net::TcpStream;

use super::peers::Frr;
use super::{bgp_routes, config, lab, neighbor};
use crate::common::{Router, Run, have_root, wait_until};

/// FRR at 192.0.2.2, with these `settings` for its one neighbour.
fn frr_config(asn: u32, neighbor: &str, settings: &[&str]) -> String {
    let settings = ["remote-as 64500", "timers connect 1"].iter().chain(settings);
    let lines: String = settings.map(|line| format!(" neighbor {neighbor} {line}\n")).collect();
    let common =
        " bgp router-id 192.0.2.2\n bgp log-neighbor-changes\n no bgp ebgp-requires-policy";
    format!("router bgp {asn}\n{common}\n{lines}")
}

fn with_lan_tap(config: &str) -> String {
    config.replace("device = 'lan'", "device = 'lan'\nhost_tap = 'lan-host'")
}

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &[0, 19 + body.len() as u8, kind], body].concat()
}

#[test]
fn an_internal_frr_keeps_its_session_whatever_an_external_peer_sends() {
    if !have_root() {
        return;
    }
    let lab = lab();
    let both = "asn = 64500\nnext_hop_self = true\n[[bgp.neighbor]]\naddress = '198.51.100.2'\n\
                asn = 64501\npassive = true\nimport = 'all'\nexport = 'none'";
    let frr = Frr::start(&lab.b, &frr_config(64500, "192.0.2.1", &["passive"]));
    let router = Router::start(&lab.middle, &with_lan_tap(&config(both)));
    let mut peer = lab.a.enter(|| TcpStream::connect("198.51.100.1:179")).unwrap();
    let open = message(1, &[4, 0xfb, 0xf5, 0, 0, 198, 51, 100, 2, 0]);
    peer.write_all(&[open, message(4, &[])].concat()).unwrap();
    let mut announce = |network: u8, next_hop: [u8; 4], more: &[u8]| {
        let usual = [0x40, 1, 1, 0, 0x40, 2, 4, 2, 1, 0xfb, 0xf5, 0x40, 3, 4];
        let list = [&usual[..], &next_hop, more].concat();
        let body = [&[0, 0, 0, list.len() as u8], &list[..], &[16, 10, network]].concat();
        peer.write_all(&message(2, &body)).unwrap();
    };
    announce(0, [192, 0, 2, 2], &[]);
    announce(1, [198, 51, 100, 2], &[0x60, 6, 0]);
    announce(2, [198, 51, 100, 2], &[&[0xc0, 40, 37][..], &[0; 37]].concat());
    announce(3, [198, 51, 100, 2], &[0xc0, 26, 1, 0, 0xc0, 23, 1, 0, 0xc0, 22, 1, 0, 0xc0, 0, 0]);
    let relayed = ["10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16"];
    wait_until("FRR to have the routes", || {
        let table = frr.ask("show bgp ipv4 unicast");
        relayed.iter().all(|prefix| table.contains(prefix))
    });
    assert_eq!(Vec::from_iter(bgp_routes(&router)), relayed, "one next hop is on another link");
    assert_eq!(neighbor(&router)["counters"]["sessions_established"], 1);
    assert!(frr.ask("show bgp ipv4 unicast 10.1.0.0/16").contains("atomic-aggregate"));
}

#[test]
fn frr_with_ttl_security_hears_of_a_lost_link_a_shutdown_and_a_reset() {
    if !have_root() {
        return;
    }
    let lab = lab();
    let passive = "asn = 64501\nimport = 'all'\nexport = 'all'\npassive = true\nttl = 255";
    let router = Router::start(&lab.middle, &config(&format!("{passive}\nttl_security = 1")));
    let frr = Frr::start(&lab.b, &frr_config(64501, "192.0.2.1", &["ttl-security hops 1"]));
    let has_network = || frr.ask("show bgp ipv4 unicast").contains("198.51.100.0");
    wait_until("our network", has_network);

    lab.a.ip("link set dev eth0 down");
    wait_until("its withdrawal", || !has_network());
    assert_eq!(router.show("bgp")["networks_down"][0], "198.51.100.0/24");
    lab.a.ip("link set dev eth0 up");
    wait_until("its return", has_network);

    let command = |words: &[&str]| router.control(&[&["bgp"], words].concat()).run();
    let heard = |text| wait_until(text, || frr.log().contains(text));
    assert_eq!(
        command(&["shutdown", "192.0.2.2", "-m", "ticket 7", "--json"]).json()["notified"],
        true
    );
    heard("ticket 7");
    router.control(&["reload"]).run().ok();
    let refused = || router.show("bgp")["connections_refused"].as_u64() > Some(0);
    wait_until("FRR to be turned away", refused);
    assert!(router.control(&["show", "bgp"]).run().ok().contains("shut down"));
    assert!(command(&["clear", "192.0.2.2"]).fails(1).contains("catenet bgp restore"));
    assert!(command(&["clear", "192.0.2.9"]).fails(2).contains("not a BGP neighbour"));
    command(&["restore", "192.0.2.2"]).ok();
    wait_until("a new session", has_network);
    command(&["clear", "192.0.2.2", "--message", "new filters"]).ok();
    heard("new filters");
    wait_until("a third session", || neighbor(&router)["counters"]["sessions_established"] == 3);
}

#[test]
fn a_multihop_session_starts_from_the_port_that_leads_there_or_from_a_loopback() {
    if !have_root() {
        return;
    }
    let lab = lab();
    let rest = "[[route]]\nprefix = '203.0.113.1/32'\nvia = '192.0.2.2'\n\
                [[loopback]]\nname = 'self'\naddress = '198.18.0.1/32'\nhost_tap = 'self-host'";
    for (line, own) in [("", "192.0.2.1"), ("local_address = '198.18.0.1'", "198.18.0.1")] {
        let far = format!("asn = 64501\nimport = 'all'\nexport = 'all'\nttl = 2\n{line}\n{rest}");
        let text =
            with_lan_tap(&config(&far)).replace("address = '192.0.2.2'", "address = '203.0.113.1'");
        let frr = Frr::start(&lab.b, &frr_config(64501, own, &["passive", "ebgp-multihop 2"]));
        let mut router = Router::start(&lab.middle, &text);
        let expected = format!("{own} from {own}");
        wait_until(&expected, || {
            frr.ask("show bgp ipv4 unicast 198.51.100.0/24").contains(&expected)
        });
        router.stop();
    }
}
