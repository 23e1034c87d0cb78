//! The fate of a packet that validation did not find plain.
//!
//! Under a flood of mixed exceptions a mispredicted branch costs more than all the checks, so the
//! likely ones are all worked out and the gravest is then selected.

use std::hint::select_unpredictable as select;

use catenet_dataplane::buffer::Packet;
use catenet_dataplane::fib::{Egress, FibView};
use catenet_dataplane::stages::Faults;
use catenet_dataplane::wire::ethernet::{self, Header};
use catenet_dataplane::wire::ipv4::{self, Datagram};
use catenet_dataplane::{DropReason, is_martian};

use super::host_tap::{is_for_dhcp_client, link_protocol_class};
use super::punt::Class;
use super::worker_config::{Interface, WorkerConfig};
use super::{classify6, encap};

const OSPF: u8 = 89;
const VRRP: u8 = 112;
const BGP_PORT: u16 = 179;
/// RFC 5881 4. Echo packets have the next one.
const BFD_PORT: u16 = 3784;
/// RFC 5883 5.
const BFD_MULTIHOP_PORT: u16 = 4784;

/// Of a datagram for the router, by its protocol.
const LOCAL_CLASSES: [Class; 256] = {
    let mut classes = [Class::Local; 256];
    classes[ipv4::TCP as usize] = Class::Host;
    classes[ipv4::UDP as usize] = Class::Host;
    classes[ipv4::EGP as usize] = Class::Routing;
    classes[OSPF as usize] = Class::Routing;
    classes[VRRP as usize] = Class::Routing;
    classes
};

/// Why a packet leaves the fast path.
#[derive(Clone, Copy)]
#[repr(align(2))]
pub(super) struct Verdict {
    /// If the slow core is to have it.
    pub(super) class: Option<Class>,
    /// Why it is dropped otherwise, or when its class is over budget.
    pub(super) reason: DropReason,
}

impl Verdict {
    pub(super) const fn punt(class: Class) -> Verdict {
        Verdict { class: Some(class), reason: DropReason::PuntPoliced }
    }

    /// Dropped either way, but the slow core first sends an ICMP error.
    pub(super) const fn error(reason: DropReason) -> Verdict {
        Verdict { class: Some(Class::Error), reason }
    }

    /// For a packet with faults or no exit. One for the router itself gets [`Class::Local`], which
    /// [`local_class`] refines.
    #[inline(always)]
    pub(super) fn of_well_formed(faults: Faults, egress: Egress) -> Verdict {
        /// In the order of gravity of [`check_datagram`].
        const fn verdict(faults: usize, egress: usize) -> Verdict {
            match faults {
                4.. => Verdict { class: None, reason: DropReason::BadChecksum },
                2.. => Verdict { class: None, reason: DropReason::MartianSource },
                _ if egress == Egress::LOCAL.kind() => Verdict::punt(Class::Local),
                _ if egress == Egress::NO_ROUTE.kind() => Verdict::error(DropReason::NoRoute),
                _ if egress == Egress::UNREACHABLE.kind() => {
                    Verdict::error(DropReason::Unreachable)
                }
                _ if egress == Egress::BLACKHOLE.kind() => {
                    Verdict { class: None, reason: DropReason::Blackhole }
                }
                1 => Verdict::error(DropReason::TtlExpired),
                // A route may name a loopback, or an interface that a reload is adding or has removed.
                0 => Verdict { class: None, reason: DropReason::NoRoute },
            }
        }
        static VERDICTS: [Verdict; 8 * Egress::KINDS] = {
            let (mut verdicts, mut at) = ([verdict(0, 0); _], 0);
            while at < verdicts.len() {
                verdicts[at] = verdict(at / Egress::KINDS, at % Egress::KINDS);
                at += 1;
            }
            verdicts
        };
        let Faults { bad_checksum, martian_source, expired } = faults;
        let faults =
            4 * usize::from(bad_checksum) + 2 * usize::from(martian_source) + usize::from(expired);
        VERDICTS[faults * Egress::KINDS + egress.kind()]
    }

    /// `otherwise`, unless the route is one that discards.
    #[inline]
    pub(super) fn of_dead_end(egress: Egress, otherwise: Verdict) -> Verdict {
        let verdict = select(egress == Egress::BLACKHOLE, DropReason::Blackhole.into(), otherwise);
        let verdict =
            select(egress == Egress::UNREACHABLE, Verdict::error(DropReason::Unreachable), verdict);
        select(egress == Egress::NO_ROUTE, Verdict::error(DropReason::NoRoute), verdict)
    }
}

impl From<DropReason> for Verdict {
    #[inline]
    fn from(reason: DropReason) -> Verdict {
        Verdict { class: None, reason }
    }
}

/// `Ok` if the packet, decapsulated and trimmed, is now fit to forward.
#[inline]
pub(super) fn classify(
    packet: &mut Packet,
    link: &Interface,
    config: &WorkerConfig,
    fib: FibView<'_>,
) -> Result<(), Verdict> {
    let Header { destination, ether_type, .. } = check_link_layer(packet, link)?;
    match ether_type {
        ethernet::TYPE_ARP => return Err(Verdict::punt(Class::Arp)),
        ethernet::TYPE_PUP => return Err(Verdict::punt(Class::Pup)),
        ethernet::TYPE_IPV4 => {}
        ethernet::TYPE_IPV6 => {
            let datagram = &packet.frame()[ethernet::HEADER_LEN..];
            let len =
                classify6::check_datagram(datagram, destination.is_group(), link, config, fib)?;
            packet.set_len(ethernet::HEADER_LEN + len);
            return Ok(());
        }
        _ => {
            return Err(Verdict::punt(link_protocol_class(packet.frame()).unwrap_or(Class::Local)));
        }
    }
    let len = check_datagram(packet.frame(), destination.is_group(), link, config, fib)?;
    packet.set_len(ethernet::HEADER_LEN + len);
    // Ones' complement has two zeroes, and the rewrite is shorter for knowing only one.
    if let Some(checksum @ [0xff, 0xff]) =
        packet.frame_mut()[ethernet::HEADER_LEN + ipv4::CHECKSUM_AT..].first_chunk_mut()
    {
        checksum.fill(0);
    }
    Ok(())
}

/// Leaves a protocol that the interface takes, in a plain frame for this station.
/// A second call changes nothing.
#[inline(always)]
pub(super) fn check_link_layer(
    packet: &mut Packet,
    link: &Interface,
) -> Result<Header, DropReason> {
    if let Some(defect) = packet.defect() {
        return Err(defect);
    }
    let parse =
        |packet: &Packet| Header::parse(packet.frame()).map(|(h, _)| h).ok_or(DropReason::BadFrame);
    let mut header = parse(packet)?;
    if header.destination != link.mac
        && !header.destination.is_group()
        && !link.has_virtual_mac(header.destination)
    {
        return Err(DropReason::OtherMac);
    }
    if header.ether_type != ethernet::TYPE_IPV4 && header.ether_type != ethernet::TYPE_ARP {
        encap::decap_rare(packet, link)?;
        header = parse(packet)?;
    }
    match header.ether_type {
        ethernet::TYPE_IPV4 | ethernet::TYPE_ARP => Ok(header),
        ethernet::TYPE_IPV6 if link.ipv6.is_some() => Ok(header),
        ethernet::TYPE_PUP if link.pup => Ok(header),
        ethernet::TYPE_PUP => Err(DropReason::PupDisabled),
        _ if link.has_host_tap && link_protocol_class(packet.frame()).is_some() => Ok(header),
        _ => Err(DropReason::UnsupportedEtherType),
    }
}

/// Gives the length of a datagram that is fit to forward.
#[inline]
fn check_datagram(
    frame: &[u8],
    to_group: bool,
    link: &Interface,
    config: &WorkerConfig,
    fib: FibView<'_>,
) -> Result<usize, Verdict> {
    let (datagram, verified) = Datagram::parse_unverified(&frame[ethernet::HEADER_LEN..])?;
    // RFC 1812 5.3.7.
    let martian = is_martian(datagram.source()) | config.own.contains(datagram.source());
    if is_martian(datagram.destination()) {
        return Err(if verified {
            not_unicast(datagram, martian, config)
        } else {
            DropReason::BadChecksum.into()
        });
    }
    let egress = fib.egress(datagram.destination());
    let local = egress == Egress::LOCAL;
    // From the least grave up. As in Linux, the route is judged before the TTL.
    let verdicts = [
        (datagram.ttl() <= 1, Verdict::of_dead_end(egress, Verdict::error(DropReason::TtlExpired))),
        (datagram.header_len() > ipv4::MIN_HEADER_LEN, Verdict::punt(Class::Options)),
        (link.reassemble & datagram.is_fragment(), Verdict::punt(Class::Reassembly)),
        (link.awaits_lease && is_for_dhcp_client(datagram), Verdict::punt(Class::Host)),
        // RFC 1812 5.3.4.
        (to_group, DropReason::LinkBroadcast.into()),
        (local, Verdict::punt(if local { local_class(frame) } else { Class::Local })),
        (martian, DropReason::MartianSource.into()),
        (!verified, DropReason::BadChecksum.into()),
    ];
    let gravest = |(any, verdict), (holds, graver)| (any | holds, select(holds, graver, verdict));
    match verdicts.into_iter().fold(verdicts[0], gravest) {
        (true, verdict) => Err(verdict),
        (false, _) => Ok(datagram.bytes().len()),
    }
}

/// For a destination that no single host can have.
#[inline]
fn not_unicast(datagram: Datagram<'_>, martian_source: bool, config: &WorkerConfig) -> Verdict {
    let destination = datagram.destination();
    let on_link = destination.is_broadcast() || matches!(destination.octets(), [224, 0, 0, _]);
    // A host that is learning its address has none to give (RFC 1122 3.2.1.3).
    let booting = on_link && datagram.source().is_unspecified();
    if config.hears_network_zero && destination.octets()[0] == 0 {
        Verdict::punt(Class::Local)
    } else if martian_source && !booting {
        DropReason::MartianSource.into()
    } else if on_link {
        let is_routing = matches!(datagram.protocol(), OSPF | VRRP);
        Verdict::punt(if is_routing { Class::Routing } else { Class::Local })
    } else if destination.is_multicast() {
        DropReason::Multicast.into()
    } else {
        DropReason::MartianDestination.into()
    }
}

/// The flags and offset of a valid IPv4 frame.
#[inline]
fn fragment_field(frame: &[u8]) -> u16 {
    let at = ethernet::HEADER_LEN + ipv4::FRAGMENT_AT;
    u16::from_be_bytes([frame[at], frame[at + 1]])
}

#[inline]
fn is_fragment(frame: &[u8]) -> bool {
    fragment_field(frame) & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) != 0
}

#[inline(always)]
pub(super) fn local_class(frame: &[u8]) -> Class {
    let datagram = &frame[ethernet::HEADER_LEN..];
    let payload = &datagram[usize::from(datagram[0] & 0xf) * 4..];
    transport_class(datagram[ipv4::PROTOCOL_AT], payload, is_fragment(frame))
}

/// Of a datagram of either family that is for the router. `payload` follows its IP headers.
#[inline(always)]
pub(super) fn transport_class(protocol: u8, payload: &[u8], is_fragment: bool) -> Class {
    let [a, b, c, d] = payload.first_chunk().copied().unwrap_or_default();
    let (from, to) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
    let bgp = (protocol == ipv4::TCP) & ((from == BGP_PORT) | (to == BGP_PORT));
    let bfd = (protocol == ipv4::UDP) & ((to & !1 == BFD_PORT) | (to == BFD_MULTIHOP_PORT));
    let by_protocol = LOCAL_CLASSES[usize::from(protocol)];
    let class = select(bgp | bfd, Class::Routing, by_protocol);
    select(is_fragment & (by_protocol != Class::Routing), Class::Reassembly, class)
}
