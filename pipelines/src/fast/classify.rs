//! The fate of a packet that validation did not find usual.

use catenet_dataplane::buffer::Packet;
use catenet_dataplane::fib::{Egress, FibView};
use catenet_dataplane::wire::ethernet::{self, Header};
use catenet_dataplane::wire::ipv4::{self, Datagram};
use catenet_dataplane::{DropReason, is_martian};

use super::edge;
use super::plan::{Link, Plan};
use crate::punt::Class;

const OSPF: u8 = 89;
const BGP_PORT: [u8; 2] = 179u16.to_be_bytes();

/// Why a packet leaves the fast path.
#[derive(Clone, Copy)]
pub(super) enum Exit {
    Drop(DropReason),
    /// To the slow core; but over the class's budget it is dropped for this reason.
    Punt(Class, DropReason),
}

impl Exit {
    pub(super) fn punt(class: Class) -> Exit {
        Exit::Punt(class, DropReason::PuntPoliced)
    }

    /// Dropped either way, but the slow core first sends an ICMP error.
    pub(super) fn error(reason: DropReason) -> Exit {
        Exit::Punt(Class::Error, reason)
    }

    /// For a valid IPv4 frame whose route names no interface.
    #[inline]
    pub(super) fn of_route(egress: Egress, frame: &[u8]) -> Exit {
        match egress {
            Egress::LOCAL => Exit::punt(local_class(frame)),
            Egress::UNRESOLVED => Exit::punt(Class::Resolve),
            Egress::BLACKHOLE => Exit::Drop(DropReason::Blackhole),
            Egress::UNREACHABLE => Exit::error(DropReason::Unreachable),
            _ => Exit::error(DropReason::NoRoute),
        }
    }
}

impl From<DropReason> for Exit {
    fn from(reason: DropReason) -> Exit {
        Exit::Drop(reason)
    }
}

/// `Ok` if the packet, unwrapped and trimmed, is now fit to forward.
#[inline]
pub(super) fn classify(
    packet: &mut Packet,
    link: &Link,
    plan: &Plan,
    fib: FibView<'_>,
) -> Result<(), Exit> {
    if let Some(defect) = packet.defect() {
        return Err(defect.into());
    }
    let header =
        |packet: &Packet| Header::parse(packet.frame()).map(|(h, _)| h).ok_or(DropReason::BadFrame);
    let Header { destination, mut ether_type, .. } = header(packet)?;
    if destination != link.mac && !destination.is_group() {
        return Err(DropReason::OtherMac.into());
    }
    if ether_type != ethernet::TYPE_IPV4 && ether_type != ethernet::TYPE_ARP {
        edge::unwrap_rare(packet, link)?;
        ether_type = header(packet)?.ether_type;
    }
    match ether_type {
        ethernet::TYPE_IPV4 => {}
        ethernet::TYPE_ARP => return Err(Exit::punt(Class::Arp)),
        ethernet::TYPE_PUP if link.pup => return Err(Exit::punt(Class::Pup)),
        ethernet::TYPE_PUP => return Err(DropReason::PupDisabled.into()),
        _ => return Err(DropReason::UnsupportedEtherType.into()),
    }
    let datagram = Datagram::parse(&packet.frame()[ethernet::HEADER_LEN..])?;
    check_addresses(datagram, plan)?;
    let egress = fib.egress(datagram.destination());
    if egress == Egress::LOCAL {
        return Err(Exit::of_route(egress, packet.frame()));
    }
    if destination.is_group() {
        // RFC 1812 5.3.4.
        return Err(DropReason::LinkBroadcast.into());
    }
    check_transit(datagram, egress, link)?;
    let len = ethernet::HEADER_LEN + datagram.bytes().len();
    packet.set_len(len);
    Ok(())
}

/// RFC 1812 5.3.7.
#[inline]
fn check_addresses(datagram: Datagram<'_>, plan: &Plan) -> Result<(), Exit> {
    let (source, destination) = (datagram.source(), datagram.destination());
    if plan.hears_network_zero && destination.octets()[0] == 0 {
        return Err(Exit::punt(Class::Local));
    }
    let link_group = matches!(destination.octets(), [224, 0, 0, _]);
    // A host that is learning its address has none to give (RFC 1122 3.2.1.3).
    let booting = source.is_unspecified() && (destination.is_broadcast() || link_group);
    if (is_martian(source) && !booting) || plan.own.contains(source) {
        Err(DropReason::MartianSource.into())
    } else if destination.is_broadcast() || link_group {
        Err(Exit::punt(if datagram.protocol() == OSPF { Class::Routing } else { Class::Local }))
    } else if destination.is_multicast() {
        Err(DropReason::Multicast.into())
    } else if is_martian(destination) {
        Err(DropReason::MartianDestination.into())
    } else {
        Ok(())
    }
}

#[inline]
fn check_transit(datagram: Datagram<'_>, egress: Egress, link: &Link) -> Result<(), Exit> {
    if link.reassemble && datagram.is_fragment() {
        Err(Exit::punt(Class::Reassembly))
    } else if !datagram.options().is_empty() {
        Err(Exit::punt(Class::Options))
    } else if datagram.ttl() > 1 {
        Ok(())
    } else if [Egress::NO_ROUTE, Egress::BLACKHOLE, Egress::UNREACHABLE].contains(&egress) {
        // As in Linux, the route is judged before the TTL.
        Err(Exit::of_route(egress, &[]))
    } else {
        Err(Exit::error(DropReason::TtlExpired))
    }
}

/// The flags and offset of a valid IPv4 frame.
#[inline]
pub(super) fn fragment_field(frame: &[u8]) -> u16 {
    let at = ethernet::HEADER_LEN + ipv4::FRAGMENT_AT;
    u16::from_be_bytes([frame[at], frame[at + 1]])
}

#[inline]
pub(super) fn is_fragment(frame: &[u8]) -> bool {
    fragment_field(frame) & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) != 0
}

#[inline]
fn local_class(frame: &[u8]) -> Class {
    let datagram = &frame[ethernet::HEADER_LEN..];
    let payload = &datagram[usize::from(datagram[0] & 0xf) * 4..];
    let bgp = || payload.as_chunks().0.iter().take(2).any(|port| *port == BGP_PORT);
    match datagram[ipv4::PROTOCOL_AT] {
        ipv4::EGP | OSPF => Class::Routing,
        _ if is_fragment(frame) => Class::Reassembly,
        ipv4::TCP if bgp() => Class::Routing,
        ipv4::TCP | ipv4::UDP => Class::Host,
        _ => Class::Local,
    }
}
