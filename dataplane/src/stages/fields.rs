//! Reading header fields over a whole batch: for filters, flow hashes and the check of the MTU.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use super::primitives::{Primitives, with_primitives};
use super::{Batch, Exits, bits};
use crate::Prefix6;
use crate::buffer::BURST;
use crate::wire::flow::{FlowHash, LEAST_SEGMENT_LEN};
use crate::wire::ipv4::{self, Datagram};
use crate::wire::{ethernet, ipv6};

#[derive(Clone, Copy, Debug)]
pub enum Field {
    TotalLength,
    Source,
    Destination,
    Protocol,
    /// More Fragments and the offset, so zero for a whole datagram.
    Fragment,
    FragmentOffset,
    /// 1 if it is set.
    DontFragment,
    /// IPv6's, whose other fields are not among those above.
    PayloadLength,
    NextHeader,
    /// The first two bytes after either family's header, and the next two, whatever the protocol.
    SourcePort,
    DestinationPort,
}

impl Batch {
    /// The live packets that have a `field` which lies in `range`. It is meaningless for exceptions.
    pub fn matching(&mut self, field: Field, range: RangeInclusive<u32>) -> u64 {
        if matches!(field, Field::SourcePort | Field::DestinationPort) {
            self.read_ports();
        }
        let (column, mask) = match field {
            Field::TotalLength => (&self.length_words, 0xffff),
            Field::Source => (&self.sources, u32::MAX),
            Field::Destination => (&self.destinations, u32::MAX),
            Field::Protocol => (&self.protocol_words, 0xff << 16),
            Field::Fragment => {
                (&self.fragment_words, (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK).into())
            }
            Field::FragmentOffset => (&self.fragment_words, ipv4::OFFSET_MASK.into()),
            Field::DontFragment => (&self.fragment_words, ipv4::DONT_FRAGMENT.into()),
            Field::PayloadLength => (&self.fragment_words, 0xffff << 16),
            Field::NextHeader => (&self.fragment_words, 0xff << 8),
            Field::SourcePort => (&self.ports, 0xffff << 16),
            Field::DestinationPort => (&self.ports, 0xffff),
        };
        let family = match field {
            Field::SourcePort | Field::DestinationPort => u64::MAX,
            Field::PayloadLength | Field::NextHeader => self.ipv6,
            _ => !self.ipv6,
        };
        let shift = mask.trailing_zeros();
        let (low, high) = (*range.start(), (mask >> shift).min(*range.end()));
        if low > high || family == 0 {
            return 0;
        }
        with_primitives!(self.simd, |cpu| cpu.within(column, mask, low << shift..=high << shift))
            & self.live
            & family
    }

    /// The live IPv6 packets whose source is in `network`, and those whose destination is.
    pub fn within6(&self, network: Prefix6) -> [u64; 2] {
        let (first, last) = (network.address(), network.last());
        let within = |address: Ipv6Addr| {
            u64::from((first.to_bits()..=last.to_bits()).contains(&address.to_bits()))
        };
        bits(self.ipv6()).fold([0, 0], |[from, to], index| {
            [
                from | within(self.source6(index)) << index,
                to | within(self.destination6(index)) << index,
            ]
        })
    }

    /// Whether a plain packet may be cut on its way (RFC 791 2.3, RFC 8200 5).
    #[inline]
    pub fn may_fragment(&self, index: usize) -> bool {
        (self.fragment_words[index] & u32::from(ipv4::DONT_FRAGMENT) == 0)
            & (self.ipv6 >> index & 1 == 0)
    }

    /// Of a well-formed IPv4 packet.
    #[inline]
    pub fn source(&self, index: usize) -> Ipv4Addr {
        self.sources[index].into()
    }

    /// [`FlowHash::of`] for each of `packets`, which are plain.
    #[inline]
    pub fn flow_hashes(&mut self, packets: u64, hash: FlowHash) -> [u32; BURST] {
        const SHORTEST: u32 = (ipv4::MIN_HEADER_LEN + LEAST_SEGMENT_LEN) as u32;
        const FRAGMENT: u32 = (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) as u32;
        if hash.ports {
            self.read_ports();
        }
        let mut hashes = [0; BURST];
        let icmp = with_primitives!(self.simd, |cpu| {
            for (index, value) in hashes.iter_mut().enumerate() {
                let has_ports = (self.fragment_words[index] & FRAGMENT == 0)
                    & (self.length_words[index] & 0xffff >= SHORTEST);
                let ports = self.ports[index] * u32::from(has_ports);
                let (source, destination) =
                    (self.sources[index].into(), self.destinations[index].into());
                *value = hash.of_fields(
                    source,
                    destination,
                    (self.protocol_words[index] >> 16) as u8,
                    ports,
                );
            }
            let icmp = u32::from(ipv4::ICMP) << 16;
            cpu.within(&self.protocol_words, 0xff << 16, icmp..=icmp)
        });
        if packets & self.ipv6 != 0 {
            self.flow_hashes6(packets & self.ipv6 & self.live, hash, &mut hashes);
        }
        for index in bits(icmp & packets & self.live & !self.ipv6) {
            let bytes = self.packet(index).frame().get(self.link_len(index)..).unwrap_or_default();
            hashes[index] =
                Datagram::parse_unverified(bytes).map_or(0, |(datagram, _)| hash.of(datagram));
        }
        hashes
    }

    #[inline(never)]
    fn flow_hashes6(&self, packets: u64, hash: FlowHash, hashes: &mut [u32; BURST]) {
        let mut all = [0; BURST];
        let plain = with_primitives!(self.simd, |cpu| {
            for (index, value) in all.iter_mut().enumerate() {
                let (label, second) =
                    (self.length_words[index] & 0xf_ffff, self.fragment_words[index]);
                let ports = self.ports[index] * u32::from(second >> 16 >= LEAST_SEGMENT_LEN as u32);
                let (source, destination) = (self.source6(index), self.destination6(index));
                *value = hash.of_fields6(source, destination, label, (second >> 8) as u8, ports);
            }
            let carrying = |protocol: u8| {
                let next_header = u32::from(protocol) << 8;
                cpu.within(&self.fragment_words, 0xff << 8, next_header..=next_header)
            };
            carrying(ipv4::TCP) | carrying(ipv4::UDP)
        });
        bits(packets & plain).for_each(|index| hashes[index] = all[index]);
        // These may have extension headers, or quote another flow.
        for index in bits(packets & !plain) {
            let bytes = self.packet(index).frame().get(self.link_len(index)..).unwrap_or_default();
            hashes[index] = ipv6::Datagram::parse(bytes).map_or(0, |datagram| hash.of6(datagram));
        }
    }

    /// Costs least just after validation, while the frames are in the nearest cache.
    #[inline]
    pub fn read_ports(&mut self) {
        if std::mem::replace(&mut self.has_ports, true) {
            return;
        }
        with_primitives!(self.simd, |_cpu| {
            let mut ports = self.ports;
            let mut read = |index: usize, at| ports[index] = self.header_word(index, at);
            if (self.live, self.tagged | self.ipv6) == (u64::MAX, 0) {
                (0..BURST).for_each(|index| read(index, ipv4::MIN_HEADER_LEN));
            } else {
                bits(self.live & !self.ipv6).for_each(|index| read(index, ipv4::MIN_HEADER_LEN));
                bits(self.ipv6()).for_each(|index| read(index, ipv6::HEADER_LEN));
            }
            self.ports = ports;
        });
    }

    /// After the lookup, the live packets that exceed their interface's MTU.
    #[inline]
    pub fn oversize(&self, exits: &Exits) -> u64 {
        let fitting = ethernet::HEADER_LEN as u32 + u32::from(exits.least_mtu);
        if self.longest <= fitting {
            return 0;
        }
        with_primitives!(self.simd, |cpu| {
            let long = cpu.within(&self.lens, u32::MAX, fitting + 1..=u32::MAX) & self.live;
            let link = exits.reader();
            bits(long).fold(0, |oversize, index| {
                let most = self.link_len(index) + usize::from(link(self.adjacencies[index]).mtu);
                oversize | u64::from(self.frame_len(index) > most) << index
            })
        })
    }
}
