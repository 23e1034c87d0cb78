//! IPv6, on a router that has both families.

mod advertising;
mod discovery;
mod forwarding;
mod host;
mod listening;
mod local;

use std::net::Ipv6Addr;

use catenet_dataplane::test_frames::{data, ipv6_frame, udp6, with_extension_headers};
use catenet_dataplane::wire::ndp::{self, Advertisement, Solicitation};
use catenet_dataplane::wire::{icmpv6, ipv6, mld};

use super::rig::{DropReason, InterfaceId, LAN, MacAddr, Message, Rig, Sent, WAN, ipv4, only};

const fn documentation(subnet: u16, host: u16) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, subnet, 0, 0, 0, 0, host)
}

const fn link_local(host: u16) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, host)
}

const ROUTER: Ipv6Addr = documentation(1, 1);
const ROUTER_WAN: Ipv6Addr = documentation(2, 1);
const ROUTER_LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0xff, 0xfe00, 1);
const ANYCAST: Ipv6Addr = documentation(1, 0);
/// Static neighbours: on the LAN, and the WAN's gateway.
const HOST: Ipv6Addr = documentation(1, 2);
const GATEWAY: Ipv6Addr = link_local(0x22);
/// Behind the gateway.
const FAR: Ipv6Addr = documentation(0xf0, 9);
/// On the LAN's subnet and on the WAN's, and not yet known.
const NEWCOMER: Ipv6Addr = documentation(1, 7);
const STRANGER: Ipv6Addr = documentation(2, 7);
const NOWHERE: Ipv6Addr = documentation(0xdead, 1);
const NOBODY: Ipv6Addr = Ipv6Addr::UNSPECIFIED;

/// `more` follows the WAN port's keys.
fn config(lan_keys: &str, more: &str) -> String {
    let (host_mac, gateway_mac) = (mac_of(HOST), mac_of(GATEWAY));
    format!(
        "[[port]]\nname = 'lan'\ndriver = 'pcap'
         address = ['192.0.2.1/24', '{ROUTER}/64', '2001:db8:7::/127']\n{lan_keys}
         [[port]]\nname = 'wan'\ndriver = 'pcap'\naddress = '{ROUTER_WAN}/64'\nmtu = 1300\n{more}
         [[neighbor]]\naddress = '{HOST}'\nmac = '{host_mac}'
         [[neighbor]]\naddress = '{GATEWAY}'\nmac = '{gateway_mac}'\nport = 'wan'
         [[route]]\nprefix = '2001:db8:f0::/48'\nvia = '{GATEWAY}'\nport = 'wan'"
    )
}

fn router(lan_keys: &str, more: &str) -> Rig {
    Rig::of(&config(lan_keys, more))
}

fn mac_of(address: Ipv6Addr) -> MacAddr {
    let bytes = address.octets();
    MacAddr([2, 6, bytes[0], bytes[5], bytes[14], bytes[15]])
}

fn header(source: Ipv6Addr, destination: Ipv6Addr) -> ipv6::Builder {
    ipv6::Builder::new(source, destination, ipv4::UDP)
}

fn udp(source: Ipv6Addr, destination: Ipv6Addr, len: usize) -> Vec<u8> {
    udp6(header(source, destination), len)
}

fn icmp(header: ipv6::Builder, kind: u8, len: usize) -> Vec<u8> {
    icmpv6::datagram(header, Message::query(kind, 7, 9, &data(len)))
}

fn echo(source: Ipv6Addr, destination: Ipv6Addr, len: usize) -> Vec<u8> {
    icmp(header(source, destination), icmpv6::ECHO, len)
}

fn who_has(target: Ipv6Addr, source: Ipv6Addr) -> Vec<u8> {
    let source_mac = (source != NOBODY).then(|| mac_of(source));
    Solicitation { target, source_mac, nonce: None }.datagram(source, ipv6::solicited_node(target))
}

fn is_at(target: Ipv6Addr) -> Advertisement {
    let target_mac = Some(mac_of(target));
    Advertisement { target, target_mac, is_router: false, is_solicited: true, overrides: true }
}

impl Sent {
    fn ip6(&self) -> ipv6::Datagram<'_> {
        assert_eq!(self.frame[12..14], [0x86, 0xdd]);
        ipv6::Datagram::parse(&self.frame[14..]).unwrap()
    }

    fn between(&self) -> (Ipv6Addr, Ipv6Addr) {
        (self.ip6().source(), self.ip6().destination())
    }

    fn icmp6(&self) -> Message<'_> {
        let ((from, to), upper) = (self.between(), self.ip6().upper_layer().unwrap());
        assert_eq!(upper.protocol, ipv6::ICMPV6);
        icmpv6::parse(from, to, upper.bytes).unwrap()
    }

    /// The type, the code and the second word.
    fn error6(&self) -> (u8, u8, u32) {
        (self.icmp6().kind, self.icmp6().code, u32::from_be_bytes(self.icmp6().detail))
    }

    fn nd(&self) -> ndp::Message {
        ndp::Message::parse(self.ip6(), self.icmp6()).unwrap()
    }

    fn solicitation(&self) -> Solicitation {
        let ndp::Message::NeighborSolicitation(it) = self.nd() else { panic!("{self:?}") };
        it
    }

    fn advertisement(&self) -> Advertisement {
        let ndp::Message::NeighborAdvertisement(it) = self.nd() else { panic!("{self:?}") };
        it
    }
}

/// The ICMPv6 messages of one type.
fn of_kind(kind: u8, sent: Vec<Sent>) -> Vec<Sent> {
    sent.into_iter().filter(|it| it.frame[12] == 0x86 && it.icmp6().kind == kind).collect()
}

impl Rig {
    fn frame6(&self, on: InterfaceId, datagram: &[u8]) -> Vec<u8> {
        let it = ipv6::Datagram::parse_quoted(datagram).unwrap();
        let group = it.destination().is_multicast().then(|| ipv6::multicast_mac(it.destination()));
        ipv6_frame(group.unwrap_or(self.mac(on)), mac_of(it.source()), datagram)
    }

    fn give6_on(&mut self, on: InterfaceId, datagram: &[u8]) -> Vec<Sent> {
        self.give_frame(on, &self.frame6(on, datagram))
    }

    fn give6(&mut self, datagram: &[u8]) -> Vec<Sent> {
        self.give6_on(LAN, datagram)
    }

    fn answer6(&mut self, question: &Sent) -> Vec<Sent> {
        let target = question.solicitation().target;
        self.give6_on(question.interface, &is_at(target).datagram(target, question.ip6().source()))
    }

    /// Gives what is sent in return.
    #[track_caller]
    fn drop6(&mut self, datagram: &[u8], reason: DropReason) -> Vec<Sent> {
        let (before, sent) = (self.dropped(reason), self.give6(datagram));
        assert_eq!(self.dropped(reason), before + 1, "{:?}", self.packets());
        sent
    }

    /// Reports the LAN's link up, and gives what is sent until its addresses are in use.
    fn bring_up(&mut self) -> Vec<Sent> {
        [self.set_link(LAN, true), self.wait(1.2)].concat()
    }
}
