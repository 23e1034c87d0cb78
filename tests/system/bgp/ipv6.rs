//! Multiprotocol BGP with BIRD and FRR, and what pmacct makes of our reports of it.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use super::peers::{Bird, Frr};
use super::{FAR, bgp_routes, lab, neighbor, wait_for_pings};
use crate::common::{FrrDaemons, Lab, Router, Run, have_root, test_data, wait_for, wait_until};

const FAR6: &str = "2001:db8:f::1";
const OPEN: &str = "import = 'all'\nexport = 'all'\nconnect_retry = 1";

fn lab6() -> Lab {
    let lab = lab();
    lab.a.add_ipv6("2001:db8:1::2", "2001:db8:1::1");
    lab.b.add_ipv6("2001:db8:2::2", "2001:db8:2::1");
    lab.b.ip(&format!("address add {FAR6}/128 dev lo"));
    lab
}

/// `wan` continues that port's table, and `rest` that of `[bgp]`.
fn config(wan: &str, rest: &str) -> String {
    format!(
        "[[port]]\nname = 'lan'\ndriver = 'af_packet'\ndevice = 'lan'\nhost_tap = 'lan-host'\n\
         address = ['198.51.100.1/24', '2001:db8:1::1/64']\n\
         [[port]]\nname = 'wan'\ndriver = 'af_packet'\ndevice = 'wan'\nhost_tap = 'wan-host'\n{wan}\n\
         [bgp]\nasn = 64500\nnetworks = ['198.51.100.0/24', '2001:db8:1::/64']\n{rest}\n"
    )
}

#[track_caller]
fn wait_for_both_pings(lab: &Lab) {
    wait_until("IPv6 by way of BGP", || lab.a.reaches(FAR6));
    wait_for_pings(lab);
}

/// Leaves the peer only a link-local address on its link, and no route.
fn unnumber(lab: &Lab) {
    lab.b.ip("route del ::/0\naddress flush dev eth0\naddress add fe80::2/64 dev eth0");
}

const BIRD_ROUTES: &str = "
    protocol kernel { ipv6 { export where source = RTS_BGP; }; }
    protocol static far { ipv4; route 203.0.113.0/24 blackhole; }
    protocol static far6 { ipv6; route 2001:db8:f::/48 blackhole; }";

#[test]
fn bird_exchanges_both_families_over_a_session_of_either() {
    if !have_root() {
        return;
    }
    let lab = lab6();
    lab.b.ip("route del default\nroute del ::/0");
    for (ours, theirs, side) in
        [("2001:db8:2::1", "2001:db8:2::2", "passive = true"), ("192.0.2.1", "192.0.2.2", "")]
    {
        let session = format!(
            "protocol bgp edge from quick {{ neighbor {ours} as 64500; password \"s3cret\"; \
             ttl security on; ipv6 {{ import all; export where source = RTS_STATIC; }}; }}"
        );
        let bird = Bird::start(&lab.b, &[BIRD_ROUTES, &session].concat());
        let peer = format!(
            "[[bgp.neighbor]]\naddress = '{theirs}'\nasn = 4200000001\nfamilies = ['ipv4', 'ipv6']\n\
             password = 's3cret'\nttl_security = 1\n{side}\n{OPEN}"
        );
        let mut router = Router::start(
            &lab.middle,
            &config("address = ['192.0.2.1/24', '2001:db8:2::1/64']", &peer),
        );
        wait_for_both_pings(&lab);
        let path = router.control(&["show", "bgp", "2001:db8:f::/48", "--json"]).run().json();
        assert_eq!(path[0]["next_hop"], "2001:db8:2::2");
        assert!(bird.ask("show route all").contains("BGP.next_hop: 2001:db8:2::1 fe80::"));
        let table = router.control(&["show", "bgp"]).run().ok();
        assert!(table.contains("\n  IPv4 ") && table.contains("\n  IPv6 "), "{table}");

        let sent = || neighbor(&router)["counters"]["updates_sent"].as_u64().unwrap();
        let before = sent();
        bird.ask("reload in edge");
        wait_until("an answer to each family's refresh", || sent() >= before + 2);
        bird.ask("disable far6");
        wait_until("the withdrawal", || {
            bgp_routes(&router) == ["203.0.113.0/24".to_owned()].into()
        });
        router.stop();
        wait_until("BIRD to forget us", || {
            !lab.b.ip("route show table all").contains("proto bird")
        });
    }
}

#[test]
fn bird_routes_ipv4_over_a_link_with_only_link_local_addresses() {
    if !have_root() {
        return;
    }
    let lab = lab6();
    unnumber(&lab);
    let session = "protocol bgp edge from quick { neighbor fe80::1 % eth0 as 64500; password \"s3cret\"; passive;
        ipv4 { extended next hop; }; ipv6 { import all; export where source = RTS_STATIC; }; }";
    let _bird = Bird::start(&lab.b, &[BIRD_ROUTES, session].concat());
    let station = super::monitoring::Pmbmpd::start(&lab.middle, "::1");
    let peer = format!(
        "[[bgp.neighbor]]\naddress = 'fe80::2'\ninterface = 'wan'\nasn = 4200000001\n{OPEN}\n\
         families = ['ipv4', 'ipv6']\npassword = 's3cret'\n[[bmp.station]]\naddress = '[::1]:1790'"
    );
    let router = Router::start(&lab.middle, &config("address = 'fe80::1/64'", &peer));
    wait_for_both_pings(&lab);
    assert!(lab.b.ip("route").contains("198.51.100.0/24 via inet6 fe80::1"));
    assert_eq!(neighbor(&router)["address"], "fe80::2%wan");
    wait_until("pmacct to have both routes", || {
        let log = station.log().into_iter().filter(|it| it["peer_ip"] == "fe80::2");
        let prefixes =
            BTreeSet::from_iter(log.filter_map(|it| Some(it["ip_prefix"].as_str()?.to_owned())));
        prefixes == bgp_routes(&router)
    });

    router.control(&["bgp", "clear", "fe80::2%wan"]).run().ok();
    wait_until("a new session", || neighbor(&router)["counters"]["sessions_established"] == 2);
    wait_for_both_pings(&lab);
    lab.b.ip("link set dev eth0 down");
    wait_until("the routes to go with their link", || bgp_routes(&router).is_empty());
    assert_eq!(neighbor(&router)["state"], "established");
}

#[test]
fn frr_finds_us_by_our_advertisements_and_routes_both_families_unnumbered() {
    if !have_root() {
        return;
    }
    let lab = lab6();
    unnumber(&lab);
    lab.b.sysctl("net/ipv6/conf/eth0/accept_ra", "0");
    let bgpd = format!(
        "router bgp 64501\n bgp router-id {FAR}\n no bgp ebgp-requires-policy\n no bgp network import-check\n \
         neighbor eth0 interface remote-as 64500\n neighbor eth0 timers connect 1\n \
         address-family ipv4 unicast\n network 203.0.113.0/24\n exit-address-family\n \
         address-family ipv6 unicast\n neighbor eth0 activate\n network 2001:db8:f::/48\n"
    );
    let _frr = FrrDaemons::start(&lab.b, &[("zebra", ""), ("bgpd", &bgpd)]);
    let peer = format!(
        "[[bgp.neighbor]]\naddress = 'fe80::2'\ninterface = 'wan'\nasn = 64501\npassive = true\n\
         families = ['ipv4', 'ipv6']\n{OPEN}"
    );
    let wan = "ipv6 = true\nadvertise = { interval = 4, min_interval = 3 }";
    let router = Router::start(&lab.middle, &config(wan, &peer));
    wait_for_both_pings(&lab);
    assert_eq!(neighbor(&router)["extended_next_hop"], true);
}

/// BIRD, on `a`, gives the table to the router and, through it, to FRR on `b`, which passes it on.
#[test]
fn the_real_table_comes_whole_from_bird_and_from_frr() {
    let Some(file) = test_data("tables/ris-20260511-as3333-ipv6.txt.gz").filter(|_| have_root())
    else {
        return;
    };
    let (lab, text) = (lab6(), Command::new("zcat").arg(file).run().ok());
    let table = Vec::from_iter(text.lines());
    let routes = String::from_iter(table.iter().map(|it| format!("route {it} blackhole;\n")));
    let channel = "ipv6 { import none; export all; };";
    let bird = Bird::start(
        &lab.a,
        &format!(
            "protocol static full {{ ipv6; {routes} }}
             protocol bgp near from quick {{ neighbor 2001:db8:1::1 as 64500; {channel} }}
             protocol bgp far from quick {{ neighbor 2001:db8:2::2 as 64502; multihop; {channel} }}"
        ),
    );
    let _frr = Frr::start(
        &lab.b,
        "route-map own permit 1\n set ipv6 next-hop global 2001:db8:2::2\n\
         router bgp 64502\n bgp router-id 192.0.2.3\n no bgp ebgp-requires-policy\n \
         neighbor 2001:db8:1::2 remote-as 4200000001\n neighbor 2001:db8:1::2 ebgp-multihop\n \
         neighbor 2001:db8:2::1 remote-as 64500\n neighbor 2001:db8:2::1 passive\n \
         address-family ipv6 unicast\n neighbor 2001:db8:1::2 activate\n \
         neighbor 2001:db8:2::1 activate\n neighbor 2001:db8:2::1 route-map own out\n",
    );
    let peers = [("2001:db8:1::2", 4_200_000_001u32), ("2001:db8:2::2", 64502)].map(|(address, asn)| {
        format!("[[bgp.neighbor]]\naddress = '{address}'\nasn = {asn}\nimport = 'all'\nexport = 'none'\nconnect_retry = 1\n")
    });
    let router =
        Router::start(&lab.middle, &config("address = '2001:db8:2::1/64'", &peers.concat()));
    // A loaded machine takes long over the whole, so patience is for each step forward.
    let slowly = || std::thread::sleep(Duration::from_millis(300));
    for (place, name) in ["more of BIRD's table", "more of FRR's"].into_iter().enumerate() {
        let mut count = 0;
        while count < table.len() as u64 {
            count = wait_for(name, || {
                slowly();
                let now = router.show("bgp")["neighbors"][place]["prefixes_accepted"].as_u64();
                now.filter(|now| *now > count)
            });
        }
    }
    // Only the table is asked: nothing is sent to these addresses.
    let wait_to_leave_by = |port: &str| {
        for prefix in table.iter().step_by(table.len() / 20) {
            wait_until(prefix, || {
                let address = prefix.split_once('/').unwrap().0;
                let found = router.control(&["route", "get", address]).run().stdout;
                let holds = found.contains("bgp") && found.contains(port);
                if !holds {
                    slowly();
                }
                holds
            });
        }
    };
    wait_to_leave_by("lan");
    bird.ask("disable near");
    wait_to_leave_by("wan");
    let status = router.show("bgp");
    assert_eq!([&status["prefixes"], &status["prefixes_not_installed"]], [table.len() + 2, 0]);
}
