//! Finds the messages in a station's stream. The draft's have no length, so each must be walked.

use super::{PEER_HEADER_LEN, Version, kind};
use crate::bgp::wire::HEADER_LEN as BGP_HEADER_LEN;

const MAX_MESSAGE: usize = 1 << 20;
const MAX_STATISTICS: u32 = 1024;

/// A fault after which the next message cannot be found.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError {
    #[error("BMP version {0} is neither 3 (RFC 7854) nor 1 (draft 00)")]
    Version(u8),
    #[error("a message cannot be {0} bytes long")]
    Length(usize),
    #[error("draft 00 has no message type {0}")]
    Type(u8),
    #[error("a report cannot hold {0} statistics")]
    Statistics(u32),
    #[error("a BGP message does not start with its marker")]
    Marker,
}

pub(super) struct Frame<'a> {
    pub(super) version: Version,
    /// As the RFC numbers it.
    pub(super) kind: u8,
    pub(super) body: &'a [u8],
    pub(super) length: usize,
}

/// None if more bytes are needed to tell.
type Length = Option<Result<usize, StreamError>>;

/// The first message of a stream, once all of it has come.
pub(super) fn first_frame(stream: &[u8]) -> Result<Option<Frame<'_>>, StreamError> {
    let (version, header_len, length) = match stream.first() {
        None => return Ok(None),
        Some(3) => (Version::Rfc7854, 6, word(stream, 1).map(|length| Ok(length as usize))),
        Some(1) => match draft_numbering(stream) {
            Some(version) => (version, 2, draft_length(stream, version)),
            None => return Ok(None),
        },
        Some(other) => return Err(StreamError::Version(*other)),
    };
    let Some(length) = length.transpose()? else { return Ok(None) };
    if !(header_len..=MAX_MESSAGE).contains(&length) {
        return Err(StreamError::Length(length));
    }
    Ok(stream.get(header_len..length).map(|body| Frame {
        version,
        kind: stream[header_len - 1] - version.first_type(),
        body,
        length,
    }))
}

/// Types 1 and 2 exist in both numberings, but the first byte of the content tells them apart: a
/// marker has 255, a count of statistics 0, and a peer-down its reason.
fn draft_numbering(stream: &[u8]) -> Option<Version> {
    let content = || stream.get(2 + PEER_HEADER_LEN);
    let from_0 = match stream.get(1)? {
        0 => true,
        1 => *content()? == 0,
        2 => (1..=4).contains(content()?),
        _ => false,
    };
    Some(if from_0 { Version::Draft00From0 } else { Version::Draft00 })
}

fn draft_length(stream: &[u8], version: Version) -> Length {
    let (start, number) = (2 + PEER_HEADER_LEN, *stream.get(1)?);
    match number - version.first_type() {
        kind::ROUTE_MONITORING => end_of_bgp_message(stream, start),
        kind::STATISTICS => end_of_statistics(stream, start),
        kind::PEER_DOWN => match stream.get(start)? {
            1 | 3 => end_of_bgp_message(stream, start + 1),
            _ => Some(Ok(start + 1)),
        },
        _ => Some(Err(StreamError::Type(number))),
    }
}

pub(super) fn end_of_bgp_message(stream: &[u8], start: usize) -> Length {
    let [marker @ .., high, low, _] = *stream.get(start..)?.first_chunk::<BGP_HEADER_LEN>()?;
    Some(match usize::from(u16::from_be_bytes([high, low])) {
        _ if marker != [0xff; 16] => Err(StreamError::Marker),
        length @ ..BGP_HEADER_LEN => Err(StreamError::Length(length)),
        length => Ok(start + length),
    })
}

fn end_of_statistics(stream: &[u8], start: usize) -> Length {
    let count = word(stream, start)?;
    if count > MAX_STATISTICS {
        return Some(Err(StreamError::Statistics(count)));
    }
    let mut end = start + 4;
    for _ in 0..count {
        end += 4 + usize::from(word(stream, end)? as u16);
        if end > MAX_MESSAGE {
            break;
        }
    }
    Some(Ok(end))
}

fn word(stream: &[u8], at: usize) -> Option<u32> {
    stream.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}
