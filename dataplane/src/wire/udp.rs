//! UDP (RFC 768).

use std::net::{Ipv4Addr, SocketAddrV4};

use super::ipv4::{self, Datagram};
use super::ipv6;
use crate::checksum;

const HEADER_LEN: usize = 8;

/// Whether a whole datagram's UDP length fits and its checksum, if it has one, is right.
/// `destination` is the header's, or the last address of its source route.
pub fn is_intact(datagram: Datagram<'_>, destination: Ipv4Addr) -> bool {
    let Some(&[_, _, _, _, high, low, sum @ ..]) = datagram.payload().first_chunk::<HEADER_LEN>()
    else {
        return false;
    };
    let length = u16::from_be_bytes([high, low]);
    let covered = datagram.payload().get(..length.into()).filter(|udp| udp.len() >= HEADER_LEN);
    let pseudo = checksum::pseudo_header(datagram.source(), destination, ipv4::UDP, length);
    covered.is_some_and(|udp| sum == [0, 0] || checksum::add(pseudo, checksum::sum(udp)) == 0xffff)
}

/// As [`is_intact`], for `segment` of an IPv6 datagram, where a checksum is required.
pub fn is_intact6(datagram: ipv6::Datagram<'_>, segment: &[u8]) -> bool {
    let Some(&[_, _, _, _, high, low, sum @ ..]) = segment.first_chunk::<HEADER_LEN>() else {
        return false;
    };
    let covered = segment.get(..u16::from_be_bytes([high, low]).into());
    let total =
        |udp| ipv6::upper_layer_sum(datagram.source(), datagram.destination(), ipv4::UDP, udp);
    sum != [0, 0] && covered.is_some_and(|udp| udp.len() >= HEADER_LEN && total(udp) == 0xffff)
}

/// A header with its checksum, and `data`. Panics if they exceed 65,535 bytes.
pub fn build(source: SocketAddrV4, destination: SocketAddrV4, data: &[u8]) -> Vec<u8> {
    let length = u16::try_from(HEADER_LEN + data.len()).expect("datagram too long");
    let header = [source.port(), destination.port(), length, 0].map(u16::to_be_bytes);
    let mut bytes = [header.as_flattened(), data].concat();
    let pseudo = checksum::pseudo_header(*source.ip(), *destination.ip(), ipv4::UDP, length);
    let sum = match !checksum::add(pseudo, checksum::sum(&bytes)) {
        // Zero would say that there is no checksum.
        0 => 0xffff,
        sum => sum,
    };
    bytes[6..HEADER_LEN].copy_from_slice(&sum.to_be_bytes());
    bytes
}
