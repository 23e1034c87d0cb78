//! RFC 893 trailer frames, which either kind of link may receive.

use super::ethernet::{self, TYPE_IPV4};
use super::experimental::{TYPE_IP, word};
use crate::DropReason;

const TRAILER_TYPE_BASE: u16 = 0x1000;
const TRAILER_PAGE: usize = 512;
const TRAILER_PREFIX: usize = 4;

/// Whether this is the type of an RFC 893 trailer frame, of 1 to 16 pages.
pub fn is_trailer(ethertype: u16) -> bool {
    (TRAILER_TYPE_BASE + 1..=TRAILER_TYPE_BASE + 16).contains(&ethertype)
}

/// Moves the headers of an RFC 893 trailer frame back in front of its data, and gives the length
/// of the ordinary IPv4 frame that results.
pub fn untrail(frame: &mut [u8]) -> Result<usize, DropReason> {
    let (data, headers) = trailer_lengths(frame).ok_or(DropReason::BadTrailer)?;
    if !matches!(word(frame, ethernet::HEADER_LEN + data), Some(TYPE_IPV4 | TYPE_IP)) {
        return Err(DropReason::UnsupportedEtherType);
    }
    frame[12..ethernet::HEADER_LEN].copy_from_slice(&TYPE_IPV4.to_be_bytes());
    let body = &mut frame[ethernet::HEADER_LEN..];
    body.copy_within(data + TRAILER_PREFIX..data + TRAILER_PREFIX + headers, data);
    body[..data + headers].rotate_right(headers);
    Ok(ethernet::HEADER_LEN + data + headers)
}

/// The lengths of a trailer frame's data and of the headers behind it.
fn trailer_lengths(frame: &[u8]) -> Option<(usize, usize)> {
    let pages = word(frame, 12).filter(|&kind| is_trailer(kind))? - TRAILER_TYPE_BASE;
    let data = usize::from(pages) * TRAILER_PAGE;
    let trailer = frame.get(ethernet::HEADER_LEN + data..)?;
    let stated = usize::from(word(trailer, 2)?);
    // A sender may count the trailer's prefix in that length too. The IP total length tells.
    let total = usize::from(word(trailer, TRAILER_PREFIX + 2)?);
    let counts_prefix = stated >= TRAILER_PREFIX && total + TRAILER_PREFIX == data + stated;
    let headers = if counts_prefix { stated - TRAILER_PREFIX } else { stated };
    (TRAILER_PREFIX + headers <= trailer.len()).then_some((data, headers))
}
