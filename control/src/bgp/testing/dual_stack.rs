//! Scripted neighbours with both families.

use std::net::{IpAddr, SocketAddr};

use catenet_dataplane::InterfaceId;

use super::*;
use crate::bgp::wire::NextHop;

pub(crate) const LINK: InterfaceId = InterfaceId(3);
pub(crate) const NET: &str = "2001:db8:a::/48";

pub(crate) fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// One address, or two.
pub(crate) fn next_hop(text: &str) -> NextHop {
    let mut words = text.split(' ');
    NextHop {
        address: ip(words.next().unwrap()),
        second: words.next().map(|it| it.parse().unwrap()),
    }
}

/// A neighbour with both families and extended next hops, on a dual-stack link.
pub(crate) fn on_link(name: &str, asn: u32) -> Neighbor {
    let mut it = Neighbor { name: name.parse().unwrap(), ..neighbor(1, asn) };
    (it.transport.families, it.transport.extended_next_hop) = (BOTH, true);
    it.transport.link = Some(LINK);
    it.policy.link_addresses = ["192.0.2.100", "2001:db8::100", "fe80::100"].map(ip).into();
    it
}

pub(crate) fn distant(name: &str, asn: u32) -> Neighbor {
    let mut it = on_link(name, asn);
    (it.transport.link, it.policy.link_addresses) = (None, Vec::new());
    it
}

/// Brings up the neighbour at `place`, which offers what `edit` makes of our own offer.
pub(crate) fn establish(
    bench: &mut Bench,
    place: usize,
    edit: impl FnOnce(&mut Transport),
) -> ConnectionId {
    let Neighbor { name, mut transport, .. } = bench.settings.neighbors[place].clone();
    let local = match name.address {
        IpAddr::V4(_) => host(OWN).into(),
        _ => ip(if name.zone.is_some() { "fe80::100" } else { "2001:db8::100" }),
    };
    let [local, remote] = [local, name.address].map(|end| SocketAddr::new(end, 179));
    let (id, _) = bench.speaker.accept(bench.now, local, remote, transport.link).unwrap();
    edit(&mut transport);
    bench.send(id, &Open::encode(transport.asn, host(place as u8 + 1), &transport));
    bench.send(id, &message(Kind::Keepalive, &[]));
    id
}

pub(crate) fn bench_of<const N: usize>(neighbors: [Neighbor; N]) -> (Bench, [ConnectionId; N]) {
    let mut bench = Bench::new(neighbors);
    let ids = std::array::from_fn(|place| establish(&mut bench, place, |_| {}));
    (bench, ids)
}

pub(crate) fn reach(bench: &mut Bench, id: ConnectionId, via: &str, prefixes: &[IpPrefix]) {
    let attributes = hex("400101 00 400206 0201 00000001");
    Announcement::new(attributes, next_hop(via)).write(prefixes, |update| bench.send(id, update));
}
