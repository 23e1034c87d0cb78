//! Packs prefixes into as few UPDATE messages as hold them.

use catenet_dataplane::Prefix;

use super::{HEADER_LEN, Kind, MAX_LEN, put_message};

/// What an UPDATE has left for attributes and prefixes.
pub(crate) const ROOM: usize = MAX_LEN - HEADER_LEN - 4;

pub(crate) fn withdraw(prefixes: &[Prefix], mut each: impl FnMut(&[u8])) {
    pack(prefixes, ROOM, |packed| each(&update(packed, &[], &[])));
}

/// Attributes that leave no room give oversized messages of one prefix each, which only a
/// monitoring station may be sent.
pub(crate) fn announce(attributes: &[u8], prefixes: &[Prefix], mut each: impl FnMut(&[u8])) {
    let room = ROOM.saturating_sub(attributes.len());
    pack(prefixes, room, |packed| each(&update(&[], attributes, packed)));
}

/// RFC 4724 2.
pub(crate) fn end_of_rib() -> Vec<u8> {
    update(&[], &[], &[])
}

fn update(withdrawn: &[u8], attributes: &[u8], announced: &[u8]) -> Vec<u8> {
    let length = |field: &[u8]| (field.len() as u16).to_be_bytes();
    let parts = [&length(withdrawn), withdrawn, &length(attributes), attributes, announced];
    let mut message = Vec::with_capacity(HEADER_LEN + parts.map(<[u8]>::len).iter().sum::<usize>());
    put_message(&mut message, Kind::Update, &parts);
    message
}

fn pack(prefixes: &[Prefix], room: usize, mut each: impl FnMut(&[u8])) {
    let mut packed = Vec::new();
    for prefix in prefixes {
        let octets = usize::from(prefix.length().div_ceil(8));
        if !packed.is_empty() && packed.len() + 1 + octets > room {
            each(&packed);
            packed.clear();
        }
        packed.push(prefix.length());
        packed.extend_from_slice(&prefix.address().octets()[..octets]);
    }
    if !packed.is_empty() {
        each(&packed);
    }
}
