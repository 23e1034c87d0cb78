//! A two-port router with its outputs recorded. Dropping it checks that every frame was counted.

use std::net::IpAddr;
pub(super) use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
pub(super) use std::time::Duration;

use catenet_dataplane::fib::{FibReader, Forwarding};
use catenet_dataplane::test_frames::ipv4_frame;
pub(super) use catenet_dataplane::test_frames::{icmp_query as query, udp as udp_packet};
pub(super) use catenet_dataplane::wire::arp::{Operation, Packet as Arp};
pub(super) use catenet_dataplane::wire::ethernet;
pub(super) use catenet_dataplane::wire::icmp::{self, Message};
pub(super) use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
pub(super) use catenet_dataplane::{DropReason, InterfaceId, MacAddr, Time};
use parking_lot::Mutex;

use crate::fast::counters::CoreCounters;
use crate::fast::punt::Class;
use crate::routing::{self, Routing};
use crate::slow::{Output, SlowPath};
use crate::{Config, PacketCounts};

pub(super) const LAN: InterfaceId = InterfaceId(0);
pub(super) const WAN: InterfaceId = InterfaceId(1);
pub(super) const ROUTER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub(super) const ROUTER_WAN: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
/// Static neighbours.
pub(super) const HOST: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
pub(super) const GATEWAY: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);
/// Behind the gateway.
pub(super) const FAR: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
/// On the WAN's subnet, and not yet known.
pub(super) const STRANGER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 7);
pub(super) const NOWHERE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
/// Five seconds after a midnight.
const START: Time = Time::from_nanos((20_000 * 86_400 + 5) * 1_000_000_000);

const BASE: &str = r#"
[[neighbor]]
address = "192.0.2.2"
mac = "02:00:c0:00:02:02"
[[neighbor]]
address = "198.51.100.2"
mac = "02:00:c6:33:64:02"
[[route]]
prefix = "203.0.113.0/24"
via = "198.51.100.2"
"#;
const PORTS: &str = r#"
[[port]]
name = "lan"
driver = "pcap"
address = ["192.0.2.1/24", "10.1.0.1/16", "10.2.0.0/31"]
{lan}
[[port]]
name = "wan"
driver = "pcap"
address = "198.51.100.1/24"
mtu = 1000
"#;

pub(super) fn ip(text: &str) -> Ipv4Addr {
    text.parse().unwrap()
}

pub(super) fn mac_of(address: Ipv4Addr) -> MacAddr {
    let [a, b, c, d] = address.octets();
    MacAddr([2, 0, a, b, c, d])
}

pub(super) fn who_has(target: Ipv4Addr, sender: Ipv4Addr) -> Arp {
    let (sender_mac, target_mac) = (mac_of(sender), MacAddr::ZERO);
    Arp { operation: Operation::Request, sender_mac, sender, target_mac, target }
}

pub(super) fn from_host_to(destination: Ipv4Addr) -> Builder<'static> {
    Builder::new(HOST, destination, ipv4::UDP)
}

pub(super) fn split(datagram: &[u8], mtu: usize) -> Vec<Vec<u8>> {
    catenet_dataplane::fragment::split(Datagram::parse(datagram).unwrap(), mtu).unwrap()
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sent {
    pub(super) interface: InterfaceId,
    pub(super) frame: Vec<u8>,
}

impl Sent {
    pub(super) fn to(&self) -> MacAddr {
        ethernet::Header::parse(&self.frame).unwrap().0.destination
    }

    pub(super) fn ip(&self) -> Datagram<'_> {
        Datagram::parse(&self.frame[ethernet::HEADER_LEN..]).unwrap()
    }

    pub(super) fn icmp(&self) -> Message<'_> {
        assert_eq!(self.ip().protocol(), ipv4::ICMP);
        Message::parse(self.ip().payload()).unwrap()
    }

    pub(super) fn kind(&self) -> (u8, u8) {
        (self.icmp().kind, self.icmp().code)
    }

    pub(super) fn arp(&self) -> Arp {
        Arp::parse(&self.frame[ethernet::HEADER_LEN..]).unwrap()
    }
}

#[track_caller]
pub(super) fn only<T: std::fmt::Debug>(items: Vec<T>) -> T {
    let [item] = <[T; 1]>::try_from(items).unwrap();
    item
}

#[derive(Default)]
pub(super) struct Wires {
    pub(super) sent: Vec<Sent>,
    pub(super) to_linux: Vec<Sent>,
    pub(super) full: Option<InterfaceId>,
    /// As a worker would count them.
    forwarded: u64,
}

impl Output for Wires {
    fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        let taken = self.full != Some(interface);
        self.sent.extend(taken.then(|| Sent { interface, frame: frame.to_vec() }));
        taken
    }

    fn forward(&mut self, interface: InterfaceId, frame: &[u8], received: u64) -> bool {
        self.send(interface, frame).then(|| self.forwarded += received).is_some()
    }

    fn to_host(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        let taken = self.full != Some(interface);
        self.to_linux.extend(taken.then(|| Sent { interface, frame: frame.to_vec() }));
        taken
    }
}

pub(super) struct Rig {
    pub(super) slow: SlowPath,
    pub(super) routing: Arc<Mutex<Routing>>,
    pub(super) now: Time,
    pub(super) wires: Wires,
    /// Whether the RIB takes the slow core's updates after each call, as in a replay.
    pub(super) serves_rib: bool,
    fib: FibReader,
    counters: Arc<CoreCounters>,
}

pub(super) fn config(lan_keys: &str, more: &str) -> Arc<Config> {
    let text = format!("{}{more}\n{BASE}", PORTS.replace("{lan}", lan_keys));
    Arc::new(Config::parse(&text, Path::new("rig.toml")).unwrap())
}

impl Rig {
    /// `more` follows the WAN port's keys.
    pub(super) fn new(more: &str) -> Rig {
        Rig::with_lan("", more)
    }

    pub(super) fn with_lan(lan_keys: &str, more: &str) -> Rig {
        Rig::with_config(config(lan_keys, more))
    }

    /// Another router altogether.
    pub(super) fn of(text: &str) -> Rig {
        Rig::with_config(Arc::new(Config::parse(text, Path::new("rig.toml")).unwrap()))
    }

    fn with_config(config: Arc<Config>) -> Rig {
        let routing = Arc::new(Mutex::new(Routing::new(&config).unwrap()));
        let counters = Arc::new(CoreCounters::new(config.interfaces.len()));
        let slow = SlowPath::new(config, routing.lock().client(), counters.clone(), START);
        let fib = routing.lock().fib().reader();
        Rig { slow, routing, now: START, wires: Wires::default(), serves_rib: true, fib, counters }
    }

    pub(super) fn reload(&mut self, lan_keys: &str, more: &str) -> Vec<Sent> {
        self.reconfigure(config(lan_keys, more))
    }

    pub(super) fn reload_to(&mut self, text: &str) -> Vec<Sent> {
        self.reconfigure(Arc::new(Config::parse(text, Path::new("rig.toml")).unwrap()))
    }

    fn reconfigure(&mut self, config: Arc<Config>) -> Vec<Sent> {
        routing::apply(&self.routing, routing::prepare(&config).unwrap()).unwrap();
        self.slow.reconfigure(self.now, config, &mut self.wires);
        self.wait(0.0)
    }

    pub(super) fn mac(&self, interface: InterfaceId) -> MacAddr {
        self.slow.output.config.interface(interface).mac
    }

    pub(super) fn take(&mut self) -> Vec<Sent> {
        self.serve_rib();
        std::mem::take(&mut self.wires.sent)
    }

    fn serve_rib(&self) {
        if self.serves_rib {
            self.routing.lock().serve_client();
        }
    }

    pub(super) fn give_frame(&mut self, interface: InterfaceId, frame: &[u8]) -> Vec<Sent> {
        self.counters.received.add(1);
        self.slow.receive(self.now, Class::Local, interface, frame, &mut self.wires);
        self.take()
    }

    pub(super) fn give_at(&mut self, on: InterfaceId, to: MacAddr, datagram: &[u8]) -> Vec<Sent> {
        self.give_frame(on, &framed(to, datagram))
    }

    /// To the router's MAC address on the LAN.
    pub(super) fn give(&mut self, datagram: &[u8]) -> Vec<Sent> {
        self.give_at(LAN, self.mac(LAN), datagram)
    }

    pub(super) fn give_all(&mut self, datagrams: &[Vec<u8>]) -> Vec<Sent> {
        datagrams.iter().flat_map(|datagram| self.give(datagram)).collect()
    }

    pub(super) fn give_arp(&mut self, interface: InterfaceId, packet: Arp) -> Vec<Sent> {
        let (destination, source) = (MacAddr::BROADCAST, packet.sender_mac);
        let link = ethernet::Header { destination, source, ether_type: ethernet::TYPE_ARP };
        self.give_frame(interface, &link.frame(&packet.to_bytes()))
    }

    pub(super) fn answer(&mut self, request: &Sent) -> Vec<Sent> {
        self.give_arp(request.interface, request.arp().reply(mac_of(request.arp().target)))
    }

    pub(super) fn set_link(&mut self, interface: InterfaceId, up: bool) -> Vec<Sent> {
        self.routing.lock().set_link(interface, up);
        self.slow.link_changed(self.now, interface, up, &mut self.wires);
        self.wait(0.0)
    }

    /// Runs every timer of the next `seconds`, and ticks once more at their end.
    pub(super) fn wait(&mut self, seconds: f64) -> Vec<Sent> {
        let end = self.now + Duration::from_secs_f64(seconds);
        loop {
            self.now = self.now.max(self.slow.next_deadline().min(end));
            self.slow.tick(self.now, &mut self.wires);
            self.serve_rib();
            if self.now == end && self.slow.next_deadline() > end {
                return self.take();
            }
        }
    }

    pub(super) fn packets(&self) -> PacketCounts {
        PacketCounts { forwarded: self.wires.forwarded, ..self.counters.read().packets }
    }

    pub(super) fn dropped(&self, reason: DropReason) -> u64 {
        self.counters.dropped(reason).get()
    }

    /// The MAC address that a worker would find.
    pub(super) fn mac_in_fib(&self, destination: impl Into<IpAddr>) -> Option<MacAddr> {
        match self.fib.route(destination, 0) {
            Forwarding::Neighbor { mac, .. } => mac,
            _ => None,
        }
    }

    pub(super) fn state_of(&self, address: impl Into<IpAddr>) -> Option<String> {
        let address = address.into();
        let neighbors = self.slow.neighbors(self.now).into_iter();
        neighbors.filter(|neighbor| neighbor.address == address).map(|found| found.state).next()
    }

    #[track_caller]
    pub(super) fn assert_silent_drop(&mut self, datagram: &[u8], reason: DropReason) {
        let before = self.dropped(reason);
        assert_eq!(self.give(datagram), []);
        assert_eq!(self.dropped(reason), before + 1, "{:?}", self.packets());
    }
}

pub(super) fn framed(destination: MacAddr, datagram: &[u8]) -> Vec<u8> {
    ipv4_frame(destination, mac_of(HOST), datagram)
}

impl Drop for Rig {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.slow.shutdown(self.now, &mut self.wires);
            let packets = self.packets();
            assert_eq!(
                packets.received,
                packets.forwarded + packets.local + packets.total_dropped()
            );
            assert_eq!(self.slow.output.neighbors.queue_memory(), 0);
            assert_eq!(self.slow.stats().reassembly_bytes, 0);
        }
    }
}
