//! IPv6's parsers alone. The `router` target takes the same datagrams through the whole router.

#![no_main]

use catenet_dataplane::wire::flow::FlowHash;
use catenet_dataplane::wire::ipv6::{self, Datagram, MAX_EXTENSION_HEADERS};
use catenet_dataplane::wire::{icmpv6, mld, ndp, udp};
use catenet_fuzz::samples6;

catenet_fuzz::target!(
    chain => samples6::datagrams,
    message => samples6::datagrams,
);

fn chain(bytes: &[u8]) {
    let Some(datagram) = Datagram::parse(bytes).ok().or(Datagram::parse_quoted(bytes)) else { return };
    assert!(datagram.extension_headers().count() <= MAX_EXTENSION_HEADERS + 1);
    std::hint::black_box(FlowHash { seed: 1, ports: true }.of6(datagram));
    let Ok(upper) = datagram.upper_layer() else { return };
    let headers_len: usize = datagram.extension_headers().map(|it| it.unwrap().bytes.len()).sum();
    assert_eq!(upper.offset, ipv6::HEADER_LEN + headers_len);
    assert!(upper.is_later_fragment() || upper.bytes == &datagram.bytes()[upper.offset..]);
    udp::is_intact6(datagram, upper.bytes);
}

/// What is understood of a neighbour's message is understood alike when it is written again.
fn message(bytes: &[u8]) {
    let Some((datagram, message)) = icmp_of(bytes) else { return };
    if let Some(query) = mld::Query::parse(message) {
        assert!(query.sources.len() * 16 < message.body.len());
    }
    let (from, to) = (datagram.source(), datagram.destination());
    let parsed = ndp::Message::parse(datagram, message);
    let written = match parsed {
        Some(ndp::Message::NeighborSolicitation(it)) => it.datagram(from, to),
        Some(ndp::Message::NeighborAdvertisement(it)) => it.datagram(from, to),
        _ => return,
    };
    let (datagram, message) = icmp_of(&written).unwrap();
    assert_eq!(ndp::Message::parse(datagram, message), parsed);
    assert_eq!(icmpv6::parse(from, to, datagram.payload()), Some(message));
}

fn icmp_of(bytes: &[u8]) -> Option<(Datagram<'_>, icmpv6::Message<'_>)> {
    let datagram = Datagram::parse_quoted(bytes)?;
    Some((datagram, icmpv6::Message::parse_quoted(datagram.upper_layer().ok()?.bytes)?))
}
