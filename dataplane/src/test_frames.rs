//! Sound packets, frames and captures, for the tests of every crate.

use std::net::{Ipv4Addr, SocketAddrV4};

use crate::capture::{LinkType, PcapWriter};
use crate::wire::ipv4::{self, Builder};
use crate::wire::{self, ethernet, ipv6};
use crate::{MacAddr, Time};

/// Bytes whose period is a prime, so that a misplaced fragment shows.
pub fn data(len: usize) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8).collect()
}

/// A datagram with `data_len` bytes of [`data`] for the discard port.
pub fn udp(header: Builder<'_>, data_len: usize) -> Vec<u8> {
    udp_between(header, [5000, 9], &data(data_len))
}

pub fn udp_between(header: Builder<'_>, [from, to]: [u16; 2], data: &[u8]) -> Vec<u8> {
    let (from, to) =
        (SocketAddrV4::new(header.source, from), SocketAddrV4::new(header.destination, to));
    header.build(&wire::udp::build(from, to, data))
}

/// A datagram with an ICMP query of identifier 7 and sequence number 9.
pub fn icmp_query(header: Builder<'_>, kind: u8, body: &[u8]) -> Vec<u8> {
    let message = wire::icmp::Message::query(kind, 7, 9, body).to_bytes();
    Builder { protocol: ipv4::ICMP, ..header }.build(&message)
}

/// An IP option. `head` is what stands between its length and its entries.
pub fn ip_option(kind: u8, head: &[u8], entries: &[impl Into<Ipv4Addr> + Copy]) -> Vec<u8> {
    let len = (2 + head.len() + 4 * entries.len()) as u8;
    let entries = entries.iter().flat_map(|&entry| entry.into().octets());
    [kind, len].into_iter().chain(head.iter().copied()).chain(entries).collect()
}

/// IP options as a header holds them.
pub fn padded(mut options: Vec<u8>) -> Vec<u8> {
    options.resize(options.len().next_multiple_of(4), 0);
    options
}

pub fn ipv4_frame(destination: MacAddr, source: MacAddr, datagram: &[u8]) -> Vec<u8> {
    ethernet::Header { destination, source, ether_type: ethernet::TYPE_IPV4 }.frame(datagram)
}

/// An IPv6 datagram with `data_len` bytes of [`data`] for the discard port.
pub fn udp6(header: ipv6::Builder, data_len: usize) -> Vec<u8> {
    udp6_between(header, [5000, 9], &data(data_len))
}

pub fn udp6_between(header: ipv6::Builder, [from, to]: [u16; 2], data: &[u8]) -> Vec<u8> {
    let fields = [from, to, 8 + data.len() as u16, 0].map(u16::to_be_bytes);
    let mut bytes = [fields.as_flattened(), data].concat();
    let sum = !ipv6::upper_layer_sum(header.source, header.destination, ipv4::UDP, &bytes);
    bytes[6..8].copy_from_slice(&if sum == 0 { 0xffff } else { sum }.to_be_bytes());
    ipv6::Builder { next_header: ipv4::UDP, ..header }.build(&bytes)
}

/// An IPv6 datagram with more headers after its fixed one. Each is given with its kind, and its
/// Next Header field is filled in.
pub fn with_extension_headers(datagram: &[u8], headers: &[(u8, &[u8])]) -> Vec<u8> {
    let mut bytes = datagram.to_vec();
    for &(kind, header) in headers.iter().rev() {
        bytes.splice(ipv6::HEADER_LEN..ipv6::HEADER_LEN, header.iter().copied());
        bytes[ipv6::HEADER_LEN] = std::mem::replace(&mut bytes[ipv6::NEXT_HEADER_AT], kind);
    }
    ipv6::fill_payload_len(&mut bytes);
    bytes
}

/// Destination Options headers that hold only padding.
pub fn extension_headers(count: usize) -> Vec<(u8, &'static [u8])> {
    vec![(ipv6::DESTINATION_OPTIONS, &[0, 0, 1, 4, 0, 0, 0, 0]); count]
}

pub fn ipv6_frame(destination: MacAddr, source: MacAddr, datagram: &[u8]) -> Vec<u8> {
    ethernet::Header { destination, source, ether_type: ethernet::TYPE_IPV6 }.frame(datagram)
}

/// The frame with a VLAN tag, or any other bytes, before its EtherType.
pub fn with_inserted(frame: &[u8], bytes: &[u8]) -> Vec<u8> {
    [&frame[..12], bytes, &frame[12..]].concat()
}

/// A capture file whose records all have the time zero.
pub fn pcap(link: LinkType, records: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut writer = PcapWriter::new(Vec::new(), link).expect("a write to memory");
    for record in records {
        writer.write(Time::ZERO, record.as_ref()).expect("a write to memory");
    }
    writer.into_inner()
}
