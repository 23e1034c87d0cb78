//! Sound IPv6 datagrams for seeds. The router is 2001:db8:1::1, and its neighbour 2001:db8:1::2.

use std::net::Ipv6Addr;

use catenet_dataplane::test_frames::{udp6, with_extension_headers};
use catenet_dataplane::wire::icmpv6::{self, Message};
use catenet_dataplane::wire::ipv6::{self, Builder, Datagram};
use catenet_dataplane::wire::{mld, ndp};
use catenet_dataplane::{MacAddr, fragment};

use crate::hex;

fn address(text: &str) -> Ipv6Addr {
    text.parse().unwrap()
}

fn to(destination: &str) -> Builder {
    Builder::new(address("2001:db8:1::2"), address(destination), 0)
}

/// Those of one list belong together.
pub fn conversations() -> Vec<Vec<Vec<u8>>> {
    let icmp = |header, kind, body: &[u8]| icmpv6::datagram(header, Message::query(kind, 0, 1, body));
    let (own, newcomer, mac) = (address("2001:db8:1::1"), address("2001:db8:1::9"), Some(MacAddr([2; 6])));
    let echo = icmp(to("2001:db8:1::1"), icmpv6::ECHO, &[7; 1400]);
    let destinations = "2001:db8:1::1 2001:db8:1:: 2001:db8:7::2 2001:db8:f0::1 2001:db8:f1::1 fe80::1 ff02::1";
    let headers = ["0000 0502 0000 0100", "0000 9e04 0000 0000", "0000 0001 0000 0000", "0000 0000 0000 0001"].map(hex);
    let kinds = [ipv6::HOP_BY_HOP, ipv6::DESTINATION_OPTIONS, ipv6::ROUTING, ipv6::FRAGMENT];
    let chain = Vec::from_iter(kinds.into_iter().zip(headers.iter().map(Vec::as_slice)));
    let on_link = Builder { hop_limit: 255, source: address("fe80::9"), ..to("ff02::2") };
    let query = |body| mld::datagram(on_link.source, ipv6::ALL_NODES, Message::query(mld::QUERY, 9, 0, &hex(body)));
    let answer =
        ndp::Advertisement { target: newcomer, target_mac: mac, is_router: false, is_solicited: true, overrides: true };
    vec![
        destinations.split(' ').map(|it| udp6(to(it), 8)).collect(),
        vec![udp6(to("2001:db8:f0::1"), 1400), icmp(to("2001:db8:f0::1"), icmpv6::PACKET_TOO_BIG, &echo[..60])],
        chain.chunks(1).chain([&chain[..]]).map(|it| with_extension_headers(&udp6(to("2001:db8:1::1"), 8), it)).collect(),
        fragment::split6(Datagram::parse(&echo).unwrap(), ipv6::MIN_MTU, 1),
        vec![
            udp6(to("2001:db8:1::9"), 8),
            answer.datagram(newcomer, own),
            ndp::Solicitation { target: own, source_mac: mac, nonce: Some([7; 6]) }.datagram(newcomer, own),
        ],
        vec![
            icmp(on_link, ndp::ROUTER_SOLICITATION, &hex("0101 020000000009")),
            icmp(on_link, ndp::ROUTER_ADVERTISEMENT, &hex("00000000 00000000 0101 020000000009")),
            query("ff020000000000000000000000000002 027d 0001 20010db8000000000000000000000001"),
            query("00000000000000000000000000000000"),
        ],
    ]
}

pub fn datagrams() -> Vec<Vec<u8>> {
    conversations().concat()
}

/// Mends the length, and the checksum of ICMPv6.
pub fn repair(datagram: &mut [u8]) {
    if Datagram::parse_quoted(datagram).is_none() {
        return;
    }
    ipv6::fill_payload_len(datagram);
    let Ok(parsed) = Datagram::parse(datagram) else { return };
    let upper = parsed.upper_layer().ok().filter(|it| it.protocol == ipv6::ICMPV6 && !it.is_fragment());
    if let Some((at, Some(message))) = upper.map(|it| (it.offset, Message::parse_quoted(it.bytes))) {
        let mended = icmpv6::to_bytes(parsed.source(), parsed.destination(), message);
        datagram[at..].copy_from_slice(&mended);
    }
}
