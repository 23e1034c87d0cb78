//! The Slow Protocols frames of link aggregation: LACPDUs (IEEE 802.1AX 6.4.2) and markers (6.5.3).

use catenet_dataplane::wire::ethernet::{Header, TYPE_SLOW_PROTOCOLS};
use catenet_dataplane::{DropReason, MacAddr};
use serde::Serialize;

/// No bridge passes it on.
pub const SLOW_PROTOCOLS: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 2]);
const PDU_LEN: usize = 110;
const VERSION: u8 = 1;
const SUBTYPE_LACP: u8 = 1;
const SUBTYPE_MARKER: u8 = 2;

// The type and length of each TLV.
const ACTOR: [u8; 2] = [1, 20];
const PARTNER: [u8; 2] = [2, 20];
const COLLECTOR: [u8; 2] = [3, 16];
const MARKER: [u8; 2] = [1, 16];
const MARKER_RESPONSE: [u8; 2] = [2, 16];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu {
    Lacp {
        actor: PortInfo,
        partner: PortInfo,
    },
    /// The requester's port, system and transaction, which the response repeats.
    Marker([u8; 12]),
    MarkerResponse([u8; 12]),
}

/// One end of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PortInfo {
    pub system_priority: u16,
    pub system: MacAddr,
    pub key: u16,
    pub port_priority: u16,
    pub port: u16,
    #[serde(flatten)]
    pub flags: Flags,
}

/// The state octet, from its lowest bit up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Flags {
    pub active: bool,
    /// It wants an LACPDU every second.
    pub short_timeout: bool,
    pub aggregatable: bool,
    pub in_sync: bool,
    pub collecting: bool,
    pub distributing: bool,
    pub defaulted: bool,
    pub expired: bool,
}

impl Pdu {
    /// An LACPDU's version, TLV types and reserved bytes are not checked (6.4.12).
    pub fn parse(frame: &[u8]) -> Result<Pdu, DropReason> {
        let (header, payload) = Header::parse(frame).ok_or(DropReason::BadFrame)?;
        if header.ether_type != TYPE_SLOW_PROTOCOLS
            || !matches!(payload.first(), Some(&(SUBTYPE_LACP | SUBTYPE_MARKER)))
        {
            return Err(DropReason::UnsupportedEtherType);
        } else if header.destination != SLOW_PROTOCOLS {
            return Err(DropReason::OtherMac);
        }
        let pdu: &[u8; PDU_LEN] = payload.first_chunk().ok_or(DropReason::BadLacp)?;
        let requester = std::array::from_fn(|index| pdu[4 + index]);
        match (pdu[0], [pdu[2], pdu[3]]) {
            (SUBTYPE_LACP, [_, len]) if [len, pdu[23]] == [ACTOR[1], PARTNER[1]] => Ok(Pdu::Lacp {
                actor: PortInfo::read(&pdu[4..]),
                partner: PortInfo::read(&pdu[24..]),
            }),
            (SUBTYPE_MARKER, MARKER) => Ok(Pdu::Marker(requester)),
            (SUBTYPE_MARKER, MARKER_RESPONSE) => Ok(Pdu::MarkerResponse(requester)),
            _ => Err(DropReason::BadLacp),
        }
    }

    pub fn frame(&self, source: MacAddr) -> Vec<u8> {
        let mut pdu = match self {
            Pdu::Lacp { actor, partner } => {
                let (actor, partner) = (actor.to_bytes(), partner.to_bytes());
                [&[SUBTYPE_LACP, VERSION], &ACTOR, &actor[..], &PARTNER, &partner, &COLLECTOR]
                    .concat()
            }
            Pdu::Marker(requester) => {
                [&[SUBTYPE_MARKER, VERSION], &MARKER, &requester[..]].concat()
            }
            Pdu::MarkerResponse(requester) => {
                [&[SUBTYPE_MARKER, VERSION], &MARKER_RESPONSE, &requester[..]].concat()
            }
        };
        // The collector's delay, the terminator and the reserved bytes are all zero.
        pdu.resize(PDU_LEN, 0);
        Header { destination: SLOW_PROTOCOLS, source, ether_type: TYPE_SLOW_PROTOCOLS }.frame(&pdu)
    }
}

impl PortInfo {
    fn read(bytes: &[u8]) -> PortInfo {
        let word = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let bit = |position: u8| bytes[14] >> position & 1 != 0;
        PortInfo {
            system_priority: word(0),
            system: MacAddr(std::array::from_fn(|index| bytes[2 + index])),
            key: word(8),
            port_priority: word(10),
            port: word(12),
            flags: Flags {
                active: bit(0),
                short_timeout: bit(1),
                aggregatable: bit(2),
                in_sync: bit(3),
                collecting: bit(4),
                distributing: bit(5),
                defaulted: bit(6),
                expired: bit(7),
            },
        }
    }

    fn to_bytes(self) -> Vec<u8> {
        let PortInfo { system_priority, system, key, port_priority, port, flags } = self;
        let bits = [
            flags.active,
            flags.short_timeout,
            flags.aggregatable,
            flags.in_sync,
            flags.collecting,
            flags.distributing,
            flags.defaulted,
            flags.expired,
        ];
        let state = bits.into_iter().rfold(0, |state, bit| state << 1 | u8::from(bit));
        let words = [key, port_priority, port].map(u16::to_be_bytes);
        [&system_priority.to_be_bytes()[..], &system.0, words.as_flattened(), &[state, 0, 0, 0]]
            .concat()
    }

    /// Whether the two name one port in one aggregation, whatever its state.
    pub(super) fn is_same_port(self, other: PortInfo) -> bool {
        PortInfo { flags: other.flags, ..self } == other
            && self.flags.aggregatable == other.flags.aggregatable
    }
}
