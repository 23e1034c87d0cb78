//! Services that speak to each other over loopback, each from an address of its own.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use catenet_control::bgp::{Resolver, State};

use super::*;

struct Node {
    service: Service,
    routing: Arc<Mutex<Routing>>,
}

/// An address that no other test, of this process or another, listens on.
fn address(node: u8) -> Ipv4Addr {
    let [_, _, high, low] = std::process::id().to_be_bytes();
    Ipv4Addr::new(127, high | 0x80, low, node)
}

/// `bgp` and `neighbor` are further lines for those tables.
fn config(node: u8, peer: u8, bgp: &str, neighbor: &str) -> Config {
    let (own, other) = (address(node), address(peer));
    let text = format!(
        "[[port]]\nname = 'lan'\ndriver = 'pcap'\naddress = '192.0.2.{node}/24'\n\
         [bgp]\nasn = {node}\nlisten = '{own}:1179'\n{bgp}\n\
         [[bgp.neighbor]]\naddress = '{other}'\nport = 1179\nasn = {peer}\nconnect_retry = 1\n\
         local_address = '{own}'\nnext_hop = '192.0.2.{node}'\nimport = 'all'\nexport = 'all'\n{neighbor}"
    );
    Config::parse(&text, "test.toml".as_ref()).unwrap()
}

impl Node {
    fn start(config: &Config) -> Node {
        let routing = Arc::new(Mutex::new(Routing::new(config).unwrap()));
        Node { service: Service::start(config, routing.clone()).unwrap(), routing }
    }

    fn neighbor(&self) -> NeighborStatus {
        self.service.status().neighbors.remove(0)
    }

    fn routes(&self) -> usize {
        self.routing.lock().sizes().routes.get("bgp").copied().unwrap_or(0)
    }
}

#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "gave up waiting");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn a_reload_keeps_the_session_and_a_stop_says_why() {
    let a = Node::start(&config(1, 2, "networks = '10.0.0.0/8'", ""));
    let b = Node::start(&config(2, 1, "", ""));
    wait_until(|| b.routes() == 1);
    let more = "networks = ['10.0.0.0/8', '198.51.100.0/24']";
    a.service.reconfigure(&config(1, 2, more, "")).unwrap();
    wait_until(|| b.routes() == 2);

    let error = a.service.reconfigure(&config(2, 1, "", "")).unwrap_err();
    assert!(error.contains("stop the other BGP speaker"), "{error}");
    let mut stranger = TcpStream::connect((address(1), 1179)).unwrap();
    assert_eq!(stranger.read(&mut [0]).unwrap(), 0, "the old listener is back, and refuses it");
    assert!(a.service.status().connections_refused > 0);
    assert_eq!((a.service.status().asn, b.routes()), (Some(1), 2));
    assert_eq!(b.neighbor().counters.sessions_established, 1);

    a.service.stop();
    assert_eq!(a.service.status(), Status::default());
    wait_until(|| b.routes() == 0);
}

#[test]
fn a_session_needs_the_same_password_at_both_ends() {
    let guarded = Node::start(&config(3, 4, "", "passive = true\npassword = 'right'"));
    let caller = Node::start(&config(4, 3, "", ""));
    wait_until(|| caller.neighbor().last_error.is_some_and(|error| error.contains("no answer")));
    assert_eq!(guarded.neighbor().counters.messages_received, 0);
    caller.service.reconfigure(&config(4, 3, "", "password = 'right'")).unwrap();
    wait_until(|| guarded.neighbor().state == State::Established);

    guarded.service.reconfigure(&config(3, 4, "", "passive = true")).unwrap();
    wait_until(|| caller.neighbor().state != State::Established);
    caller.service.reconfigure(&config(4, 3, "", "")).unwrap();
    wait_until(|| guarded.neighbor().counters.sessions_established == 2);
}

#[test]
fn a_station_that_stops_reading_is_dropped_while_routes_go_on_changing() {
    let station = TcpListener::bind("127.0.0.1:0").unwrap();
    socket2::SockRef::from(&station).set_recv_buffer_size(4096).unwrap();
    let at = station.local_addr().unwrap();
    let watched = format!("passive = true\n[[bmp.station]]\naddress = '{at}'\nqueue = '64KiB'");
    let router = Node::start(&config(5, 6, "", &watched));
    let _silent = station.accept().unwrap();

    let table: Vec<_> = (0..2000).map(|n| format!("10.{}.{}.0/24", n / 256, n % 256)).collect();
    let full = config(6, 5, &format!("networks = {table:?}"), "");
    let (empty, feeder) = (config(6, 5, "", ""), Node::start(&full));
    let status = || router.service.status().stations.remove(0);
    wait_until(|| {
        feeder.service.reconfigure(&empty).unwrap();
        wait_until(|| router.routes() == 0);
        feeder.service.reconfigure(&full).unwrap();
        wait_until(|| router.routes() == table.len());
        assert!(status().queued_bytes <= 64 << 10);
        status().overflows > 0
    });
    wait_until(|| status().connections == 2);
}

#[test]
fn ttl_security_admits_only_a_peer_that_sends_255() {
    let guarded = Node::start(&config(7, 8, "", "ttl_security = 1"));
    let passive = |ttl: u8| config(8, 7, "", &format!("passive = true\nttl = {ttl}"));
    let other = Node::start(&passive(254));
    wait_until(|| other.neighbor().state == State::OpenConfirm);
    assert_eq!(guarded.neighbor().counters.messages_received, 0);
    other.service.reconfigure(&passive(255)).unwrap();
    let clear = Command::Clear { message: String::new() };
    assert!(guarded.service.command(NeighborName::of(address(8)), clear).unwrap().is_ok());
    wait_until(|| guarded.neighbor().state == State::Established);
}

#[test]
fn a_network_is_down_when_every_way_to_it_is() {
    let text = "[[port]]\nname = 'a'\ndriver = 'pcap'\naddress = ['10.1.1.1/24', '10.3.0.1/24', '10.4.0.1/24']\n\
                [[port]]\nname = 'b'\ndriver = 'pcap'\naddress = '10.2.0.1/24'\n\
                [[loopback]]\nname = 'lo'\naddress = '10.4.1.1/32'\n\
                [[route]]\nprefix = '172.16.0.0/16'\nvia = '10.1.1.2'\n\
                [[route]]\nprefix = '10.3.0.0/16'\nkind = 'unreachable'\n\
                [[route]]\nprefix = 'default'\nvia = '10.2.0.2'";
    let config = Config::parse(text, "test.toml".as_ref()).unwrap();
    let routing = Arc::new(Mutex::new(Routing::new(&config).unwrap()));
    let mut rib = rib::Rib::new(routing.clone());
    rib.interfaces = config.interfaces().to_vec();
    let behind_a =
        ["10.1.1.0/24", "10.1.0.0/16", "10.1.1.128/25", "172.16.0.0/16", "172.16.0.0/12"];
    let others = ["10.0.0.0/14", "10.2.0.0/24", "10.3.0.0/16", "10.4.0.0/16", "198.18.0.0/15"];
    let mut down = || {
        let all = behind_a.into_iter().chain(others);
        Vec::from_iter(all.filter(|network| rib.is_down(network.parse().unwrap())))
    };
    assert_eq!(down(), [""; 0]);
    routing.lock().set_link(config.interfaces()[0].id, false);
    assert_eq!(down(), behind_a);
}
