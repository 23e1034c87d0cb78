use std::sync::Arc;

use catenet_control::rib::NextHopSet;
use catenet_dataplane::fib::Forwarding;
use catenet_dataplane::wire::experimental::host_mac;

use super::*;

const PORTS: &str = "
[[port]]
name = 'a'
driver = 'pcap'
address = '192.0.2.1/24'
[[port]]
name = 'b'
driver = 'pcap'
address = '198.51.100.1/24'
";
const A: InterfaceId = InterfaceId(0);
const MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);

struct Site(tempfile::TempDir);

impl Site {
    fn new() -> Site {
        Site(tempfile::tempdir().unwrap())
    }

    /// `table` becomes the file `t`.
    fn config(&self, more: &str, table: &str) -> Config {
        std::fs::write(self.0.path().join("t"), table).unwrap();
        Config::parse(&format!("{PORTS}{more}"), &self.0.path().join("r.toml")).unwrap()
    }

    fn routing(&self, more: &str, table: &str) -> Routing {
        Routing::new(&self.config(more, table)).unwrap()
    }
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn net(text: &str) -> IpPrefix {
    text.parse().unwrap()
}

fn forwarding(routing: &Routing, address: &str) -> Forwarding {
    routing.fib().reader().route(ip(address), 0)
}

fn gateway(routing: &Routing, address: &str) -> String {
    match forwarding(routing, address) {
        Forwarding::Neighbor { address, .. } => address.to_string(),
        other => format!("{other:?}"),
    }
}

#[test]
fn a_configuration_gives_local_connected_static_and_file_routes() {
    let more = "[[route]]\nprefix = '10.1.0.0/16'\nkind = 'blackhole'\n[routes]\nfiles = 't'";
    let table = "10.1.0.0/16 via 192.0.2.2\n10.2.0.0/16 via 10.3.0.1\n10.3.0.0/16 dev b\n";
    let routing = Site::new().routing(more, table);
    for (address, expected) in [
        ("192.0.2.1", "Local"),
        ("192.0.2.255", "Local"),
        ("192.0.2.7", "Connected(InterfaceId(0))"),
        ("10.1.0.1", "Blackhole"),
        ("10.2.0.1", "10.3.0.1"),
        ("10.4.0.1", "NoRoute"),
    ] {
        assert_eq!(gateway(&routing, address), expected, "{address}");
    }
    let routes = routing.get(ip("10.1.2.3"));
    let shown: Vec<_> = routes.iter().map(|route| (&route.source[..], route.selected)).collect();
    assert_eq!(shown, [("static", true), ("file", false)]);
    let gateways: Vec<_> = routing.gateways().iter().map(|it| (it.interface, it.address)).collect();
    assert_eq!(gateways, [(InterfaceId(1), ip("10.3.0.1")), (A, ip("192.0.2.2"))]);
}

#[test]
fn weights_come_from_the_configuration_and_from_files() {
    let via = "via = ['192.0.2.2', { address = '100.64.0.1', port = 'b', weight = 9 }]";
    let more = format!("[[route]]\nprefix = '10.0.0.0/8'\n{via}\n[routes]\nfiles = ");
    let table = "11.0.0.0/8 nexthop via 192.0.2.2 weight 1 nexthop via 100.64.0.1 dev b weight 9";
    for (files, table) in
        [("'t'".into(), table), (format!("[{{ path = 't', {via} }}]"), "11.0.0.0/8")]
    {
        let routing = Site::new().routing(&format!("{more}{files}"), table);
        for address in ["10.0.0.1", "11.0.0.1"] {
            let hops = routing.get(ip(address)).remove(0).next_hops;
            let shown: Vec<_> = hops.iter().map(|hop| (&hop.port[..], hop.weight)).collect();
            assert_eq!(shown, [("b", 9), ("a", 1)]);
        }
    }
}

#[test]
fn a_file_route_that_cannot_work_is_refused_with_its_line() {
    for (line, cause) in [
        ("10.0.0.0/8", "no next hop"),
        ("10.0.0.0/8 dev eth9", "no port is named \"eth9\""),
        ("10.0.0.0/8 via 192.0.2.1", "own address"),
    ] {
        let site = Site::new();
        let config =
            site.config("[routes]\nfiles = 't'", &format!("default via 192.0.2.2\n{line}\n"));
        let message = prepare(&config).err().unwrap().to_string();
        assert!(message.contains("line 2") && message.contains(cause), "{message}");
    }
}

#[test]
fn static_neighbours_and_the_experimental_ethernet_need_no_arp() {
    let more = "[[port]]\nname = 'c'\ndriver = 'pcap'\nlink = 'experimental-ethernet'\naddress = '203.0.113.1/24'
        [[neighbor]]\naddress = '192.0.2.2'\nmac = '02:00:00:00:00:09'\n[routes]\nfiles = 't'";
    let mut routing =
        Site::new().routing(more, "10.0.0.0/8 via 192.0.2.2\n11.0.0.0/8 via 203.0.113.7");
    routing.set_neighbor(A, ip("192.0.2.2"), None);
    for (address, expected) in
        [("10.0.0.1", MAC), ("11.0.0.1", host_mac(7)), ("203.0.113.8", host_mac(8))]
    {
        let found = forwarding(&routing, address);
        assert!(
            matches!(found, Forwarding::Neighbor { mac, .. } if mac == Some(expected)),
            "{found:?}"
        );
    }
    assert_eq!(routing.gateways(), []);
}

#[test]
fn a_reload_keeps_what_was_learned_or_added_and_changes_the_rest() {
    let (site, more) = (Site::new(), "[routes]\nfiles = [{ path = 't', via = '192.0.2.2' }]");
    let mut routing = site.routing(more, "10.0.0.0/8\n11.0.0.0/8\n");
    routing.set_neighbor(A, ip("192.0.2.2"), Some(MAC));
    routing.add_static(net("13.0.0.0/8"), NextHopSet::Unreachable, 0).unwrap();
    let (before, routing) = (forwarding(&routing, "11.0.0.1"), Mutex::new(routing));
    apply(&routing, prepare(&site.config(more, "11.0.0.0/8\n12.0.0.0/8\n")).unwrap()).unwrap();
    let found =
        ["10.0.0.1", "11.0.0.1", "12.0.0.1", "13.0.0.1"].map(|to| forwarding(&routing.lock(), to));
    assert_eq!(found, [Forwarding::NoRoute, before, before, Forwarding::Unreachable]);
}

#[test]
fn an_operators_mistakes_are_explained() {
    let mut routing = Site::new().routing("", "");
    let refusal = routing.add_static(net("default"), NextHopSet::via([ip("192.0.2.1")]), 0);
    assert!(refusal.unwrap_err().to_string().contains("own address"));
    let mut removal = |prefix| routing.remove_static(net(prefix), None).unwrap_err().to_string();
    assert!(removal("192.0.2.0/24").contains("its source is connected"));
    assert!(removal("10.0.0.0/8").contains("there is no route"));
}

#[test]
fn the_rib_thread_moves_a_large_table_to_its_fall_back_and_back() {
    let mut routing = Site::new().routing("[routes]\nfiles = 't'", "default via 198.51.100.2");
    let route = Route::new(Source::Bgp, NextHopSet::via([ip("192.0.2.2")]));
    for n in 0..5000 {
        let prefix = IpPrefix::covering(std::net::Ipv4Addr::from_bits(0x0a00_0000 | n << 8), 24);
        routing.add(Source::Bgp, prefix, &route).unwrap();
    }
    let routing = Arc::new(Mutex::new(routing));
    let _thread = RibThread::start(routing.clone()).unwrap();
    for (up, expected) in [(false, "198.51.100.2"), (true, "192.0.2.2")] {
        routing.lock().set_link(A, up);
        while !routing.lock().rib.is_settled() {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        assert_eq!(
            ["10.0.0.1", "10.19.135.1"].map(|to| gateway(&routing.lock(), to)),
            [expected; 2]
        );
    }
}

const DUAL: &str = "
[[port]]
name = 'c'
driver = 'pcap'
address = ['2001:db8::1/64', '2001:db8:1::/127', 'fe80::1/64']
[[port]]
name = 'd'
driver = 'pcap'
ipv6 = true
[[loopback]]
name = 'lo'
address = '2001:db8:2::1/64'
";

#[test]
fn ipv6_addresses_give_local_and_connected_routes_but_link_local_ones_none() {
    let more = "[[neighbor]]\naddress = 'fe80::1'\nport = 'd'\nmac = '02:00:00:00:00:09'
        [[route]]\nprefix = 'default'\nvia = 'fe80::1%d'\n[routes]\nfiles = 't'";
    let table = "10.0.0.0/8 via inet6 fe80::2 dev c\n3fff::/20 via 2001:db8:1::1 dev eth7";
    let routing = Site::new().routing(&format!("{DUAL}{more}"), table);
    for (address, expected) in [
        ("2001:db8::1", "Local"),
        ("2001:db8::", "Local"),
        ("2001:db8::ffff:ffff:ffff:ffff", "Connected(InterfaceId(2))"),
        ("2001:db8:1::", "Local"),
        ("2001:db8:1::1", "Connected(InterfaceId(2))"),
        ("2001:db8:2::", "Unreachable"),
        ("2001:db8:3::", "fe80::1"),
        ("3fff::1", "2001:db8:1::1"),
        ("10.0.0.1", "fe80::2"),
        ("11.0.0.1", "NoRoute"),
    ] {
        assert_eq!(gateway(&routing, address), expected, "{address}");
    }
    assert_eq!(routing.get(ip("2001:db8:3::"))[0].next_hops[0].mac, Some(MAC));
    assert_eq!(routing.list(net("fe80::/10"), None, 9), []);
    let asked: Vec<_> = routing.gateways().iter().map(|it| it.address).collect();
    assert_eq!(asked, [ip("2001:db8:1::1"), ip("fe80::2")]);
}

#[test]
fn a_files_via_serves_each_family_and_a_reload_may_turn_ipv6_on_and_off() {
    let (site, table) = (Site::new(), "10.0.0.0/8\n3fff::/20\n");
    let routing = Mutex::new(site.routing("", ""));
    for (ports, via, expected) in [
        ("", "'192.0.2.2'", ["192.0.2.2", "NoRoute"]),
        (DUAL, "['192.0.2.2', '2001:db8::2']", ["192.0.2.2", "2001:db8::2"]),
        (DUAL, "'192.0.2.2'", ["192.0.2.2", "NoRoute"]),
        (DUAL, "'fe80::2%d'", ["fe80::2", "fe80::2"]),
        ("", "'192.0.2.2'", ["192.0.2.2", "NoRoute"]),
    ] {
        let more = format!("{ports}[routes]\nfiles = [{{ path = 't', via = {via} }}]");
        apply(&routing, prepare(&site.config(&more, table)).unwrap()).unwrap();
        assert_eq!(["10.0.0.1", "3fff::1"].map(|to| gateway(&routing.lock(), to)), expected);
    }
    assert_eq!(routing.lock().sizes().ipv6_routes.values().sum::<usize>(), 0);
}

#[test]
fn ipv6_next_hops_that_cannot_work_are_refused_from_files_and_operators_alike() {
    let site = Site::new();
    let mut routing = site.routing(DUAL, "");
    for (via, port, cause) in [
        (Some("fe80::2"), None, "name its port"),
        (Some("fe80::2"), Some("a"), "IPv6 is off on a"),
        (None, Some("a"), "IPv6 is off on a"),
        (Some("fe80::2"), Some("eth9"), "no port is named"),
        (Some("2001:db8::1"), None, "own address"),
        (Some("fe80::1"), Some("c"), "own address"),
        (Some("::ffff:192.0.2.2"), None, "write 192.0.2.2"),
        (Some("192.0.2.2"), None, "needs an IPv6"),
    ] {
        let words = [via.map(|it| format!(" via {it}")), port.map(|it| format!(" dev {it}"))];
        let line = format!("\n3fff::/20{}", words.map(Option::unwrap_or_default).concat());
        let config = site.config(&format!("{DUAL}[routes]\nfiles = 't'"), &line);
        let message = prepare(&config).err().unwrap().to_string();
        assert!(message.contains("line 2") && message.contains(cause), "{message}");
        let path = GivenPath { via: via.map(ip), port: port.map(Into::into), weight: None };
        let set = routing.next_hop_set(&[path]);
        let refusal = set.and_then(|set| routing.add_static(net("3fff::/20"), set, 0));
        assert!(refusal.expect_err(&line).to_string().contains(cause), "{line}");
    }
}
