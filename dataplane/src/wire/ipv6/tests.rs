use super::*;
use crate::test_frames::{extension_headers, with_extension_headers};
use crate::wire::ipv4::UDP;

const FROM: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
const TO: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0xab12, 0x3456);

fn sample() -> Vec<u8> {
    Builder { traffic_class: 0xb9, flow_label: 0xf_1234, ..Builder::new(FROM, TO, UDP) }
        .build(&[7; 8])
}

#[test]
fn the_fields_come_back_and_link_padding_does_not() {
    let padded = [sample(), vec![0xee; 18]].concat();
    assert_eq!(padded[..8], [0x6b, 0x9f, 0x12, 0x34, 0, 8, 17, 64]);
    let it = Datagram::parse(&padded).unwrap();
    assert_eq!((it.traffic_class(), it.flow_label(), it.hop_limit()), (0xb9, 0xf_1234, 64));
    assert_eq!((it.source(), it.destination(), it.payload()), (FROM, TO, &[7; 8][..]));
}

#[test]
fn each_fault_has_its_own_reason() {
    let with = |at: usize, bytes: &[u8]| {
        let mut datagram = sample();
        datagram[at..][..bytes.len()].copy_from_slice(bytes);
        Datagram::parse(&datagram).unwrap_err()
    };
    assert_eq!(with(0, &[0x45]), DropReason::BadVersion);
    assert_eq!(with(PAYLOAD_LEN_AT, &[0, 9]), DropReason::Truncated);
    assert_eq!(with(PAYLOAD_LEN_AT, &[0, 0, HOP_BY_HOP]), DropReason::BadTotalLength);
    assert_eq!(Datagram::parse(&sample()[..39]).unwrap_err(), DropReason::Truncated);
}

#[test]
fn the_walk_passes_each_kind_of_header() {
    let headers: [(u8, &[u8]); 4] = [
        (HOP_BY_HOP, &[0, 0, 1, 4, 0, 0, 0, 0]),
        (ROUTING, &[0, 1, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        (FRAGMENT, &[0, 0, 0, 1, 0, 0, 0, 9]),
        (AUTHENTICATION, &[0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
    ];
    let datagram = with_extension_headers(&sample(), &headers);
    let fragment = Some(Fragment { next_header: AUTHENTICATION, offset: 0, more: true, id: 9 });
    let expected = UpperLayer { protocol: UDP, offset: 84, bytes: &[7; 8], fragment };
    assert_eq!(upper_layer(&datagram), Ok(expected));
    for len in HEADER_LEN..84 {
        assert_eq!(upper_layer(&datagram[..len]), Err(DropReason::BadExtensionHeader), "{len}");
    }
}

#[test]
fn a_later_fragment_has_no_upper_layer_header_whatever_stands_before_it() {
    let [atomic, first, later] = [0, 1, 8].map(|field| [0, 0, 0, field, 0, 0, 0, 9]);
    for outer in [atomic, first] {
        let datagram = with_extension_headers(&sample(), &[(FRAGMENT, &outer), (FRAGMENT, &later)]);
        let found = upper_layer(&datagram).unwrap();
        assert!(found.is_later_fragment() && found.bytes.is_empty());
    }
    let datagram = with_extension_headers(&sample(), &[(FRAGMENT, &atomic)]);
    assert!(!upper_layer(&datagram).unwrap().is_fragment());
}

#[test]
fn the_walk_is_bounded() {
    let chain = |count| with_extension_headers(&sample(), &extension_headers(count));
    assert_eq!(upper_layer(&chain(MAX_EXTENSION_HEADERS)).unwrap().protocol, UDP);
    assert_eq!(upper_layer(&chain(MAX_EXTENSION_HEADERS + 1)), Err(DropReason::BadExtensionHeader));
}

#[test]
fn an_address_gives_its_group_and_that_a_mac_address() {
    assert_eq!(solicited_node(TO).to_string(), "ff02::1:ff12:3456");
    assert_eq!(multicast_mac(solicited_node(TO)).to_string(), "33:33:ff:12:34:56");
}
