//! BGP and BMP against BIRD, FRR, GoBGP and pmacct, through a host tap.

mod frr;
mod ipv6;
mod monitoring;
mod peers;
mod scale_out;
mod station;

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::common::{Lab, PATIENCE, Router, Run, catenet, have_root, wait_until};
use peers::{Bird, GoBgp};

/// On the peer's loopback, and reached only by a route from BGP.
const FAR: &str = "203.0.113.1";
const EXTERNAL: &str = "asn = 4200000001\nimport = 'all'\nexport = 'all'";

/// `a` is a host, and `b` the peer.
fn lab() -> Lab {
    let lab = Lab::on("198.51.100", "192.0.2");
    lab.b.ip(&format!("address add {FAR}/32 dev lo"));
    lab
}

#[track_caller]
fn wait_for_pings(lab: &Lab) {
    wait_until("a ping by way of BGP", || lab.a.reaches(FAR));
}

#[track_caller]
fn wait_for_no_route(lab: &Lab, router: &Router) {
    wait_until("the route to go", || !bgp_routes(router).contains("203.0.113.0/24"));
    assert!(!lab.a.reaches(FAR));
}

/// `neighbor` is the rest of the table for 192.0.2.2, and whatever follows that.
fn config(neighbor: &str) -> String {
    format!(
        "[[port]]\nname = 'lan'\ndriver = 'af_packet'\ndevice = 'lan'\naddress = '198.51.100.1/24'\n\
         [[port]]\nname = 'wan'\ndriver = 'af_packet'\ndevice = 'wan'\naddress = '192.0.2.1/24'\n\
         host_tap = 'wan-host'\n\
         [bgp]\nasn = 64500\nrouter_id = '192.0.2.1'\nnetworks = ['198.51.100.0/24']\n\
         [[bgp.neighbor]]\naddress = '192.0.2.2'\nconnect_retry = 1\n{neighbor}\n"
    )
}

fn bgp_routes(router: &Router) -> BTreeSet<String> {
    let routes = router.show("routes");
    let learned = routes.as_array().unwrap().iter().filter(|route| route["source"] == "bgp");
    learned.map(|route| route["prefix"].as_str().unwrap().to_owned()).collect()
}

fn neighbor(router: &Router) -> Value {
    router.show("bgp")["neighbors"][0].take()
}

#[test]
fn pings_follow_bird_as_it_announces_withdraws_and_restarts() {
    if !have_root() {
        return;
    }
    let lab = lab();
    // So the replies too need a route from BGP.
    lab.b.ip("route del default");
    let protocols = r#"protocol static far { ipv4; route 203.0.113.0/24 blackhole; }
        protocol bgp edge from quick { neighbor 192.0.2.1 as 64500; password "s3cret"; }"#;
    let bird = Bird::start(&lab.b, protocols);
    let signed = config(&format!("{EXTERNAL}\npassword = 's3cret'"));
    let mut router = Router::start(&lab.middle, &signed);
    wait_for_pings(&lab);

    bird.ask("disable far");
    wait_for_no_route(&lab, &router);
    bird.ask("enable far");
    wait_for_pings(&lab);

    let sent = || neighbor(&router)["counters"]["updates_sent"].as_u64();
    let before = sent();
    bird.ask("reload in edge");
    wait_until("an answer to the route refresh", || sent() > before);

    router.rewrite(&signed.replace("import = 'all'", "import = ['203.0.113.0/24 ge 25']"));
    router.control(&["reload"]).run().ok();
    wait_for_no_route(&lab, &router);
    router.rewrite(&format!("{signed}prepend = 1\n"));
    router.control(&["reload"]).run().ok();
    wait_for_pings(&lab);
    wait_until("the longer path", || bird.ask("show route all").contains("as_path: 64500 64500"));
    assert_eq!(neighbor(&router)["counters"]["sessions_established"], 1);

    drop(bird);
    wait_for_no_route(&lab, &router);
    let bird = Bird::start(&lab.b, protocols);
    wait_for_pings(&lab);

    router.stop();
    let told = || bird.ask("show protocols edge").contains("Received: Administrative shutdown");
    wait_until("BIRD to hear why", told);
    let _router = Router::start(&lab.middle, &signed);
    wait_for_pings(&lab);
}

#[test]
fn pings_follow_gobgp_as_an_internal_peer_with_a_recursive_next_hop() {
    if !have_root() {
        return;
    }
    let lab = lab();
    let interior = "asn = 64500\n[[route]]\nprefix = '198.18.0.0/24'\nvia = '192.0.2.2'";
    let announce = "global rib add 203.0.113.0/24 nexthop 198.18.0.1 aspath 4200000007";
    let mut gobgp = GoBgp::start(&lab.b);
    let router = Router::start(&lab.middle, &config(interior));
    gobgp.ask(announce);
    wait_for_pings(&lab);
    wait_until("our network", || gobgp.ask("global rib").contains("198.51.100.0/24"));

    gobgp.ask("global rib del 203.0.113.0/24");
    wait_for_no_route(&lab, &router);
    gobgp.ask(announce);
    wait_for_pings(&lab);

    gobgp.process.stop();
    wait_for_no_route(&lab, &router);
    let gobgp = GoBgp::start(&lab.b);
    gobgp.ask(announce);
    wait_for_pings(&lab);
    assert_eq!(neighbor(&router)["counters"]["sessions_established"], 2);
}

#[test]
fn a_malformed_message_is_answered_counted_and_logged() {
    if !have_root() {
        return;
    }
    let lab = lab();
    let router = Router::start(&lab.middle, &config("asn = 64500\npassive = true"));
    let message =
        |kind: u8, body: &[u8]| [&[0xff; 16][..], &[0, 19 + body.len() as u8, kind], body].concat();
    // 203.0.113.0/24 in multiprotocol form.
    let update = |origin: u8| {
        let reach = [0x80, 14, 13, 0, 1, 1, 4, 192, 0, 2, 2, 0, 24, 203, 0, 113];
        message(2, &[&[0, 0, 0, 23], &reach[..], &[0x40, 1, 1, origin, 0x40, 2, 0]].concat())
    };
    let mut peer = lab.b.enter(|| TcpStream::connect("192.0.2.1:179")).unwrap();
    let open = message(1, &[4, 0xfb, 0xf4, 0, 0, 192, 0, 2, 2, 0]);
    peer.write_all(&[open, message(4, &[]), update(0)].concat()).unwrap();
    wait_for_pings(&lab);

    peer.write_all(&update(9).repeat(500)).unwrap();
    wait_until("the count", || neighbor(&router)["counters"]["updates_treated_as_withdraw"] == 500);
    wait_for_no_route(&lab, &router);
    assert!((1..10).contains(&router.log().matches("treated as withdrawal").count()));

    peer.write_all(&message(2, &[0, 9, 0, 0])).unwrap();
    let mut heard = Vec::new();
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    peer.read_to_end(&mut heard).unwrap();
    assert!(heard.ends_with(&message(3, &[3, 1])));
    assert_eq!(neighbor(&router)["counters"]["malformed_messages"], 1);
    assert!(router.log().contains("MalformedAttributeList"));
}

#[test]
fn the_example_configuration_is_valid() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/bgp-edge.toml");
    assert!(catenet(&["check", "-c", example]).run().ok().contains("north"));
}
