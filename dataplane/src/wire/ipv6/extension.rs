//! The chain of extension headers (RFC 8200 4), walked in bounded time.

use super::{
    AUTHENTICATION, DESTINATION_OPTIONS, FRAGMENT, HEADER_LEN, HOP_BY_HOP, NEXT_HEADER_AT, ROUTING,
};
use crate::DropReason;

/// A walk gives up after this many. RFC 8200 4.1 has a use for seven at most.
pub const MAX_EXTENSION_HEADERS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExtensionHeader<'a> {
    /// The Next Header value that names it.
    pub kind: u8,
    /// Where that value is in the datagram.
    pub named_at: usize,
    /// Where the header is in the datagram.
    pub at: usize,
    /// All of it: 8 bytes at least.
    pub bytes: &'a [u8],
}

impl ExtensionHeader<'_> {
    #[inline]
    pub fn fragment(self) -> Option<Fragment> {
        let (FRAGMENT, &[next_header, _, high, low, a, b, c, d]) = (self.kind, self.bytes) else {
            return None;
        };
        Some(Fragment {
            next_header,
            offset: usize::from(u16::from_be_bytes([high, low]) & !7),
            more: low & 1 != 0,
            id: u32::from_be_bytes([a, b, c, d]),
        })
    }
}

/// A Fragment header (RFC 8200 4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub next_header: u8,
    /// In bytes.
    pub offset: usize,
    pub more: bool,
    pub id: u32,
}

impl Fragment {
    pub const LEN: usize = 8;

    /// The header stands in a datagram that is whole (RFC 6946).
    #[inline]
    pub fn is_atomic(self) -> bool {
        self.offset == 0 && !self.more
    }

    pub fn to_bytes(self) -> [u8; Fragment::LEN] {
        let [high, low] = (self.offset as u16 | u16::from(self.more)).to_be_bytes();
        let [a, b, c, d] = self.id.to_be_bytes();
        [self.next_header, 0, high, low, a, b, c, d]
    }
}

/// A datagram's extension headers in order. They end at the first error, and at the Fragment header
/// of a later fragment, after which there is only data.
#[derive(Clone, Debug)]
pub struct Headers<'a> {
    datagram: &'a [u8],
    named_at: usize,
    at: usize,
    count: usize,
    is_over: bool,
}

impl<'a> Headers<'a> {
    #[inline]
    pub(super) fn new(datagram: &'a [u8]) -> Headers<'a> {
        Headers { datagram, named_at: NEXT_HEADER_AT, at: HEADER_LEN, count: 0, is_over: false }
    }

    /// The Next Header value of what follows the headers that have been taken.
    #[inline]
    pub fn next_header(&self) -> u8 {
        self.datagram[self.named_at]
    }

    /// Where that value is.
    #[inline]
    pub fn named_at(&self) -> usize {
        self.named_at
    }

    /// Where what it names begins.
    #[inline]
    pub fn offset(&self) -> usize {
        self.at
    }
}

impl<'a> Iterator for Headers<'a> {
    type Item = Result<ExtensionHeader<'a>, DropReason>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (kind, rest) = (self.next_header(), &self.datagram[self.at..]);
        let length_field = || rest.get(1).copied().map_or(0, usize::from);
        let len = match kind {
            _ if self.is_over => return None,
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => (length_field() + 1) * 8,
            FRAGMENT => Fragment::LEN,
            // RFC 4302 2.2.
            AUTHENTICATION => (length_field() + 2) * 4,
            _ => return None,
        };
        let Some(bytes) = rest.get(..len).filter(|_| self.count < MAX_EXTENSION_HEADERS) else {
            self.is_over = true;
            return Some(Err(DropReason::BadExtensionHeader));
        };
        let header = ExtensionHeader { kind, named_at: self.named_at, at: self.at, bytes };
        self.is_over = header.fragment().is_some_and(|fragment| fragment.offset != 0);
        (self.named_at, self.at, self.count) = (self.at, self.at + len, self.count + 1);
        Some(Ok(header))
    }
}

/// What stands at the end of the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UpperLayer<'a> {
    /// Of a later fragment, what its Fragment header names, which may be another extension header.
    pub protocol: u8,
    /// From the start of the datagram. Of a later fragment, that of its data.
    pub offset: usize,
    /// The protocol's header and data. Empty for a later fragment, which has no such header.
    pub bytes: &'a [u8],
    /// The Fragment header. Of several, one that is not atomic; a later fragment's if there is one.
    pub fragment: Option<Fragment>,
}

impl UpperLayer<'_> {
    /// Whether the datagram is only part of another. An atomic fragment is not.
    #[inline]
    pub fn is_fragment(self) -> bool {
        self.fragment.is_some_and(|fragment| !fragment.is_atomic())
    }

    #[inline]
    pub fn is_later_fragment(self) -> bool {
        self.fragment.is_some_and(|fragment| fragment.offset != 0)
    }
}

/// Walks past the extension headers, AH among them, of any bytes that begin with an IPv6 header.
/// Fails if one is cut short, or there are more than [`MAX_EXTENSION_HEADERS`].
#[inline]
pub fn upper_layer(datagram: &[u8]) -> Result<UpperLayer<'_>, DropReason> {
    if datagram.len() < HEADER_LEN {
        return Err(DropReason::Truncated);
    }
    let (mut headers, mut fragment) = (Headers::new(datagram), None::<Fragment>);
    for header in &mut headers {
        if let Some(found) = header?.fragment()
            && (found.offset != 0 || fragment.is_none_or(Fragment::is_atomic))
        {
            fragment = Some(found);
        }
    }
    let (protocol, offset) = (headers.next_header(), headers.offset());
    let is_later = fragment.is_some_and(|fragment| fragment.offset != 0);
    let bytes = if is_later { &[] } else { &datagram[offset..] };
    Ok(UpperLayer { protocol, offset, bytes, fragment })
}
