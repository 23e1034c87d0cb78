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

fn ip(text: &str) -> Ipv4Addr {
    text.parse().unwrap()
}

fn net(text: &str) -> Prefix {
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
    let refusal = routing.add_static(Prefix::DEFAULT, NextHopSet::via([ip("192.0.2.1")]), 0);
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
        let prefix = Prefix::covering((0x0a00_0000 | n << 8).into(), 24);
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
