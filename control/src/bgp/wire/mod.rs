//! BGP messages. `netgauze-bgp-pkt` decodes capabilities and attribute values. The framing around
//! them is ours, for two reasons. That crate gives up on an UPDATE, or loses its place in it, after
//! a bad attribute, where RFC 7606 needs the routes and each attribute's own fate. And routes are
//! stored with most attributes in wire form, so decoding those and encoding them again would only
//! cost time and memory.

mod as_path;
mod attributes;
mod decode;
mod encode;
mod multiprotocol;
mod notification;
mod open;
mod relay;

#[cfg(test)]
mod tests;

use catenet_dataplane::IpFamily;
use netgauze_parse_utils::reader::SliceReader;

pub(crate) use as_path::AsPath;
pub(crate) use attributes::{
    Attributes, OPTIONAL, Raw, TRANSITIVE, code, community_name, origin_name,
};
pub(crate) use decode::{Dialect, Update, expected_flags};
pub(crate) use encode::{Announcement, end_of_rib, withdraw};
pub(crate) use multiprotocol::{NextHop, afi_safi};
pub(crate) use notification::Notification;
pub(crate) use open::Open;
pub(crate) use relay::INTERIOR_ATTRIBUTES;

pub(crate) const HEADER_LEN: usize = 19;
pub(crate) const MAX_LEN: usize = 4096;
const MARKER: [u8; 16] = [0xff; 16];
/// What a two-byte field holds in place of a larger AS number (RFC 6793).
pub(crate) const AS_TRANS: u16 = 23456;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

/// The first message of a stream, header included, once all of it has come (RFC 4271 6.1).
pub(crate) fn first_message(stream: &[u8]) -> Result<Option<(Kind, &[u8])>, Notification> {
    let Some(header) = stream.first_chunk::<HEADER_LEN>() else { return Ok(None) };
    let [marker @ .., high, low, kind] = *header;
    if marker != MARKER {
        return Err(Notification::NOT_SYNCHRONIZED);
    }
    let (kind, lengths) = match kind {
        1 => (Kind::Open, 29..=MAX_LEN),
        2 => (Kind::Update, 23..=MAX_LEN),
        3 => (Kind::Notification, 21..=MAX_LEN),
        4 => (Kind::Keepalive, HEADER_LEN..=HEADER_LEN),
        5 => (Kind::RouteRefresh, 23..=MAX_LEN),
        _ => return Err(Notification::BAD_TYPE.with(&[kind])),
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    if !lengths.contains(&length) {
        return Err(Notification::BAD_LENGTH.with(&[high, low]));
    }
    Ok(stream.get(..length).map(|message| (kind, message)))
}

/// Appends one message, whose body is `parts` end to end.
pub(crate) fn put_message(out: &mut Vec<u8>, kind: Kind, parts: &[&[u8]]) {
    let length = HEADER_LEN + parts.iter().map(|part| part.len()).sum::<usize>();
    out.extend(MARKER);
    out.extend((length as u16).to_be_bytes());
    out.push(kind as u8);
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// The family that a ROUTE-REFRESH asks for. One that we do not know is ignored (RFC 2918 4).
pub(crate) fn family_to_refresh(body: &[u8]) -> Option<IpFamily> {
    let &[high, low, 0, safi] = body.first_chunk()? else { return None };
    multiprotocol::family_of([high, low, safi])
}

/// A field that starts with its own length, of two bytes if `wide` and otherwise one.
pub(crate) fn counted<'a>(reader: &mut SliceReader<'a>, wide: bool) -> Option<&'a [u8]> {
    let length = if wide { reader.read_u16_be().ok()? } else { reader.read_u8().ok()?.into() };
    reader.read_bytes(length.into()).ok()
}

fn two_byte(asn: u32) -> u16 {
    asn.try_into().unwrap_or(AS_TRANS)
}
