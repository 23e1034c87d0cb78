//! Neighbour solicitations and advertisements (RFC 4861 7.2): answering, asking and announcing.

use std::net::{IpAddr, Ipv6Addr};

use catenet_dataplane::wire::ndp::{self, Advertisement};
use catenet_dataplane::wire::{ethernet, ipv6};
use catenet_dataplane::{InterfaceId, MacAddr, is_martian6};

use crate::Interface;
use crate::slow::addresses6::{Role6, is_on_link};
use crate::slow::arrival::Arrival6;
use crate::slow::icmp::IcmpErrors;
use crate::slow::neighbors::{Neighbor, Solicitation};
use crate::slow::output::IpOutput;
use crate::slow::resolution::release;

pub(super) fn hear_solicitation(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    arrival: Arrival6,
    question: ndp::Solicitation,
) {
    let (on, asker) = (ip.env.config.interface(arrival.interface), arrival.datagram.source());
    let target = question.target;
    let is_anycast = ip.env.addresses6.role(on.id, target) == Some(Role6::Anycast(on.id));
    if !(is_anycast || on.has_address(target)) {
        return;
    }
    if !ip.dad.is_usable(on.id, target) {
        // RFC 4862 5.4.3: another node is checking it too.
        if asker.is_unspecified() {
            ip.dad.hear_rival(ip.env, on, target, arrival.ethernet.source, question.nonce);
        }
        return;
    }
    let answer = Advertisement {
        is_solicited: !asker.is_unspecified(),
        overrides: !is_anycast,
        ..advertisement(ip, on, target)
    };
    let (to, mac) = match asker.is_unspecified() {
        true => (ipv6::ALL_NODES, ipv6::multicast_mac(ipv6::ALL_NODES)),
        false => (asker, question.source_mac.unwrap_or(arrival.ethernet.source)),
    };
    if let Some(from) = if is_anycast { ip.source6(on.id, to) } else { Some(target) } {
        send(ip, on, target, mac, &answer.datagram(from, to));
    }
    note_sender(ip, errors, arrival, question.source_mac, true);
}

/// RFC 4861 7.2.5.
pub(super) fn hear_advertisement(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    arrival: Arrival6,
    answer: Advertisement,
) {
    let (on, target) = (ip.env.config.interface(arrival.interface), answer.target);
    if on.has_address(target) {
        let mac = answer.target_mac.unwrap_or(arrival.ethernet.source);
        if !ip.dad.is_usable(on.id, target) {
            ip.dad.hear_rival(ip.env, on, target, mac, None);
        } else if mac != ip.env.config.mac_for(on, target) {
            log::warn!("{mac} on {} claims this router's address {target}", on.name);
        }
        return;
    }
    let (now, neighbor) = (ip.env.now, Neighbor { interface: on.id, address: target.into() });
    let known = ip.neighbors.mac(neighbor);
    let Some(mac) = answer.target_mac.or(known) else { return };
    let queue = match known {
        Some(known) if known != mac && !answer.overrides => {
            return ip.neighbors.doubt(now, neighbor);
        }
        _ if answer.is_solicited => ip.neighbors.learn(now, neighbor, mac, false),
        _ => ip.neighbors.overhear(now, neighbor, mac, false),
    };
    release(ip, errors, neighbor, queue, Ok(mac));
}

/// Takes the MAC address that a message gives for its source, which does not prove that the source
/// hears the router (RFC 4861 7.2.3).
pub(super) fn note_sender(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    arrival: Arrival6,
    mac: Option<MacAddr>,
    is_for_us: bool,
) {
    let (on, source) = (ip.env.config.interface(arrival.interface), arrival.datagram.source());
    if let Some(mac) = mac
        && !is_martian6(source)
        && ip.env.addresses6.role(on.id, source).is_none()
    {
        let neighbor = Neighbor { interface: on.id, address: source.into() };
        let may_create = is_for_us && is_on_link(on, source);
        let queue = ip.neighbors.overhear(ip.env.now, neighbor, mac, may_create);
        release(ip, errors, neighbor, queue, Ok(mac));
    }
}

/// RFC 4861 7.2.2. Nothing is sent while the interface has only tentative addresses.
pub(in crate::slow) fn solicit(ip: &mut IpOutput, target: Ipv6Addr, question: Solicitation) {
    let on = ip.env.config.interface(question.neighbor.interface);
    let group = ipv6::solicited_node(target);
    let from = match question.asker {
        Some(IpAddr::V6(own)) if on.has_address(own) && ip.dad.is_usable(on.id, own) => Some(own),
        _ => ip.source6(on.id, group),
    };
    let Some(from) = from else { return };
    let (to, mac) =
        question.unicast.map_or((group, ipv6::multicast_mac(group)), |mac| (target, mac));
    let source_mac = Some(ip.env.config.mac_for(on, from));
    send(
        ip,
        on,
        from,
        mac,
        &ndp::Solicitation { target, source_mac, nonce: None }.datagram(from, to),
    );
}

/// RFC 4861 7.2.6: corrects the entries of neighbours that know the address.
pub(super) fn announce(ip: &mut IpOutput, interface: InterfaceId, own: Ipv6Addr) {
    if ip.dad.is_usable(interface, own) {
        let on = ip.env.config.interface(interface);
        let datagram = advertisement(ip, on, own).datagram(own, ipv6::ALL_NODES);
        send(ip, on, own, ipv6::multicast_mac(ipv6::ALL_NODES), &datagram);
    }
}

fn advertisement(ip: &IpOutput, on: &Interface, target: Ipv6Addr) -> Advertisement {
    let target_mac = Some(ip.env.config.mac_for(on, target));
    Advertisement { target, target_mac, is_router: true, is_solicited: false, overrides: true }
}

/// From the MAC address that goes with `own`, which may be a virtual router's.
fn send(ip: &mut IpOutput, on: &Interface, own: Ipv6Addr, destination: MacAddr, datagram: &[u8]) {
    let (source, ether_type) = (ip.env.config.mac_for(on, own), ethernet::TYPE_IPV6);
    ip.frames
        .originate(on.id, &ethernet::Header { destination, source, ether_type }.frame(datagram));
}
