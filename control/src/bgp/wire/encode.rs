//! Packs prefixes into as few UPDATE messages as hold them. IPv4 goes in the plain fields, which
//! every speaker reads, unless it has an IPv6 next hop.

use catenet_dataplane::{IpFamily, IpPrefix};

use super::multiprotocol::write_prefix;
use super::{HEADER_LEN, Kind, MAX_LEN, NextHop, OPTIONAL, Raw, afi_safi, code, put_message};

/// What an UPDATE has left for attributes and prefixes.
const ROOM: usize = MAX_LEN - HEADER_LEN - 4;
/// An attribute's flags, code and extended length, then the AFI and SAFI.
const MULTIPROTOCOL_LEN: usize = 4 + 3;

pub(crate) fn withdraw(prefixes: &[IpPrefix], mut each: impl FnMut(&[u8])) {
    let overhead = |family| if family == IpFamily::V4 { 0 } else { MULTIPROTOCOL_LEN };
    pack(prefixes, overhead, |family, packed| each(&withdrawal(family, packed)));
}

/// RFC 4724 2.
pub(crate) fn end_of_rib(family: IpFamily) -> Vec<u8> {
    withdrawal(family, &[])
}

fn withdrawal(family: IpFamily, packed: &[u8]) -> Vec<u8> {
    match family {
        IpFamily::V4 => update(packed, &[], &[]),
        IpFamily::V6 => update(&[], &multiprotocol(code::MP_UNREACH, family, &[], packed), &[]),
    }
}

/// An encoded list of attributes, and the next hop that goes with it.
pub(crate) struct Announcement {
    attributes: Vec<u8>,
    /// What comes between MP_REACH_NLRI's family and its prefixes, if that attribute is needed.
    reach: Option<Vec<u8>>,
}

impl Announcement {
    /// An IPv4 next hop must be among `attributes` already.
    pub(crate) fn new(attributes: Vec<u8>, next_hop: NextHop) -> Announcement {
        let reach = next_hop.address.is_ipv6().then(|| {
            let address = next_hop.to_bytes();
            [&[address.len() as u8], &address[..], &[0]].concat()
        });
        Announcement { attributes, reach }
    }

    fn overhead(&self) -> usize {
        self.attributes.len() + self.reach.as_ref().map_or(0, |it| MULTIPROTOCOL_LEN + it.len())
    }

    /// Whether a message has room for it and any one prefix.
    pub(crate) fn fits(&self, family: IpFamily) -> bool {
        self.overhead() + 1 + usize::from(family.bits() / 8) <= ROOM
    }

    /// If it does not fit, this gives oversized messages of one prefix each, which only a
    /// monitoring station may be sent.
    pub(crate) fn write(&self, prefixes: &[IpPrefix], mut each: impl FnMut(&[u8])) {
        let message = |family, packed: &[u8]| match &self.reach {
            None => update(&[], &self.attributes, packed),
            // RFC 7606 5.1: it comes first.
            Some(reach) => {
                let first = multiprotocol(code::MP_REACH, family, reach, packed);
                update(&[], &[&first[..], &self.attributes].concat(), &[])
            }
        };
        pack(prefixes, |_| self.overhead(), |family, packed| each(&message(family, packed)));
    }
}

fn multiprotocol(code: u8, family: IpFamily, head: &[u8], packed: &[u8]) -> Vec<u8> {
    let (value, mut bytes) = ([&afi_safi(family), head, packed].concat(), Vec::new());
    Raw { flags: OPTIONAL, code, value: &value }.write(&mut bytes);
    bytes
}

fn update(withdrawn: &[u8], attributes: &[u8], announced: &[u8]) -> Vec<u8> {
    let length = |field: &[u8]| (field.len() as u16).to_be_bytes();
    let parts = [&length(withdrawn), withdrawn, &length(attributes), attributes, announced];
    let mut message = Vec::with_capacity(HEADER_LEN + parts.map(<[u8]>::len).iter().sum::<usize>());
    put_message(&mut message, Kind::Update, &parts);
    message
}

/// Each list is of one family, and leaves room in its message for that family's `overhead`.
fn pack(
    prefixes: &[IpPrefix],
    overhead: impl Fn(IpFamily) -> usize,
    mut each: impl FnMut(IpFamily, &[u8]),
) {
    for run in prefixes.chunk_by(|a, b| a.family() == b.family()) {
        let (family, mut packed) = (run[0].family(), Vec::new());
        let room = ROOM.saturating_sub(overhead(family));
        for prefix in run {
            let before = packed.len();
            write_prefix(*prefix, &mut packed);
            if before > 0 && packed.len() > room {
                each(family, &packed[..before]);
                packed.drain(..before);
            }
        }
        each(family, &packed);
    }
}
