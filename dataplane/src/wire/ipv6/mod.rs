//! IPv6 headers (RFC 8200 3), and the addresses that have a fixed meaning (RFC 4291).

mod extension;
#[cfg(test)]
mod tests;

use std::net::Ipv6Addr;

pub use extension::{
    ExtensionHeader, Fragment, Headers, MAX_EXTENSION_HEADERS, UpperLayer, upper_layer,
};

use crate::{DropReason, MacAddr, checksum};

pub const HEADER_LEN: usize = 40;
pub const MAX_PAYLOAD_LEN: usize = 65_535;
/// RFC 8200 5.
pub const MIN_MTU: usize = 1280;

/// Field offsets, for code that changes a header in place.
pub const PAYLOAD_LEN_AT: usize = 4;
pub const NEXT_HEADER_AT: usize = 6;
pub const HOP_LIMIT_AT: usize = 7;
pub const SOURCE_AT: usize = 8;
pub const DESTINATION_AT: usize = 24;

pub const HOP_BY_HOP: u8 = 0;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const AUTHENTICATION: u8 = 51;
pub const ICMPV6: u8 = 58;
pub const NO_NEXT_HEADER: u8 = 59;
pub const DESTINATION_OPTIONS: u8 = 60;

pub const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
pub const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);
pub const ALL_OSPF_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 5);
pub const OSPF_DESIGNATED_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 6);
pub const ALL_VRRP_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x12);

/// A datagram whose fixed header is sound, without link padding.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a>(&'a [u8]);

impl<'a> Datagram<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Datagram<'a>, DropReason> {
        let header = bytes.first_chunk::<HEADER_LEN>().ok_or(DropReason::Truncated)?;
        if header[0] >> 4 != 6 {
            return Err(DropReason::BadVersion);
        }
        let payload_len = u16::from_be_bytes([header[PAYLOAD_LEN_AT], header[PAYLOAD_LEN_AT + 1]]);
        // That marks a jumbogram (RFC 2675), which no link here can carry.
        if payload_len == 0 && header[NEXT_HEADER_AT] == HOP_BY_HOP {
            return Err(DropReason::BadTotalLength);
        }
        let whole = bytes.get(..HEADER_LEN + usize::from(payload_len));
        whole.map(Datagram).ok_or(DropReason::Truncated)
    }

    /// For the start of a datagram that an ICMPv6 error quotes, which may end anywhere after the
    /// fixed header.
    #[inline]
    pub fn parse_quoted(bytes: &'a [u8]) -> Option<Datagram<'a>> {
        (bytes.first_chunk::<HEADER_LEN>()?[0] >> 4 == 6).then_some(Datagram(bytes))
    }

    #[inline]
    fn array<const N: usize>(self, at: usize) -> [u8; N] {
        *self.0[at..].first_chunk().expect("within the fixed header")
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// All after the fixed header, extension headers included.
    #[inline]
    pub fn payload(self) -> &'a [u8] {
        &self.0[HEADER_LEN..]
    }

    #[inline]
    pub fn traffic_class(self) -> u8 {
        (u32::from_be_bytes(self.array(0)) >> 20) as u8
    }

    #[inline]
    pub fn flow_label(self) -> u32 {
        u32::from_be_bytes(self.array(0)) & 0xf_ffff
    }

    #[inline]
    pub fn next_header(self) -> u8 {
        self.0[NEXT_HEADER_AT]
    }

    #[inline]
    pub fn hop_limit(self) -> u8 {
        self.0[HOP_LIMIT_AT]
    }

    #[inline]
    pub fn source(self) -> Ipv6Addr {
        self.array::<16>(SOURCE_AT).into()
    }

    #[inline]
    pub fn destination(self) -> Ipv6Addr {
        self.array::<16>(DESTINATION_AT).into()
    }

    #[inline]
    pub fn extension_headers(self) -> Headers<'a> {
        Headers::new(self.0)
    }

    /// See [`upper_layer`].
    #[inline]
    pub fn upper_layer(self) -> Result<UpperLayer<'a>, DropReason> {
        upper_layer(self.0)
    }
}

/// Sets the Payload Length of a datagram that has grown or shrunk.
pub fn fill_payload_len(datagram: &mut [u8]) {
    let payload_len = u16::try_from(datagram.len() - HEADER_LEN).expect("datagram too long");
    datagram[PAYLOAD_LEN_AT..][..2].copy_from_slice(&payload_len.to_be_bytes());
}

/// The fields of a datagram to be built.
#[derive(Clone, Copy, Debug)]
pub struct Builder {
    pub source: Ipv6Addr,
    pub destination: Ipv6Addr,
    pub next_header: u8,
    pub hop_limit: u8,
    pub traffic_class: u8,
    pub flow_label: u32,
}

impl Builder {
    pub fn new(source: Ipv6Addr, destination: Ipv6Addr, next_header: u8) -> Builder {
        Builder { source, destination, next_header, hop_limit: 64, traffic_class: 0, flow_label: 0 }
    }

    /// Panics if the payload exceeds [`MAX_PAYLOAD_LEN`].
    pub fn build(&self, payload: &[u8]) -> Vec<u8> {
        let payload_len = u16::try_from(payload.len()).expect("datagram too long");
        let first_word = 6 << 28 | u32::from(self.traffic_class) << 20 | self.flow_label & 0xf_ffff;
        [
            &first_word.to_be_bytes()[..],
            &payload_len.to_be_bytes(),
            &[self.next_header, self.hop_limit],
            &self.source.octets(),
            &self.destination.octets(),
            payload,
        ]
        .concat()
    }
}

/// The sum of an upper-layer packet and its pseudo-header (RFC 8200 8.1). One that holds its own
/// correct checksum sums to 0xffff.
pub fn upper_layer_sum(source: Ipv6Addr, destination: Ipv6Addr, protocol: u8, bytes: &[u8]) -> u16 {
    let length = (bytes.len() as u32).to_be_bytes();
    let parts = [&source.octets()[..], &destination.octets(), &length, &[0, protocol], bytes];
    parts.into_iter().map(checksum::sum).fold(0, checksum::add)
}

/// The group in which an address's owner is asked for (RFC 4291 2.7.1).
#[inline]
pub fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    const PREFIX: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
    Ipv6Addr::from_bits(PREFIX.to_bits() | address.to_bits() & 0xff_ffff)
}

/// A group's scope field: 1 for the interface, 2 for the link, and so on (RFC 4291 2.7).
#[inline]
pub fn multicast_scope(group: Ipv6Addr) -> u8 {
    group.octets()[1] & 0xf
}

/// RFC 2464 7.
#[inline]
pub fn multicast_mac(group: Ipv6Addr) -> MacAddr {
    let [.., a, b, c, d] = group.octets();
    MacAddr([0x33, 0x33, a, b, c, d])
}
