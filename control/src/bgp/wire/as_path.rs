//! AS paths, held in one allocation because a full table has a few hundred thousand.

use std::fmt;

use netgauze_bgp_pkt::path_attribute::{self as codec, As4PathSegment, AsPathSegmentType};

use super::two_byte;

const SET: u8 = AsPathSegmentType::AsSet as u8;
const SEQUENCE: u8 = AsPathSegmentType::AsSequence as u8;

/// Each segment is a word of type and count, then its AS numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct AsPath(Box<[u32]>);

impl AsPath {
    fn from_segments<S: AsRef<[u32]>>(segments: impl IntoIterator<Item = (u8, S)>) -> AsPath {
        let mut words = Vec::new();
        for (kind, numbers) in segments {
            // A full segment goes last, which leaves room in front for the next AS.
            for chunk in numbers.as_ref().rchunks(255).rev() {
                words.push(u32::from(kind) << 8 | chunk.len() as u32);
                words.extend_from_slice(chunk);
            }
        }
        AsPath(words.into())
    }

    fn segments(&self) -> impl Iterator<Item = (u8, &[u32])> {
        let mut rest = &*self.0;
        std::iter::from_fn(move || {
            let head = *rest.split_off_first()?;
            Some(((head >> 8) as u8, rest.split_off(..usize::from(head as u8))?))
        })
    }

    fn numbers(&self) -> impl Iterator<Item = u32> {
        self.segments().flat_map(|(_, numbers)| numbers).copied()
    }

    /// RFC 4271 9.1.2.2: a set counts as one.
    pub(crate) fn length(&self) -> usize {
        self.segments().map(|(kind, numbers)| if kind == SET { 1 } else { numbers.len() }).sum()
    }

    pub(crate) fn contains(&self, asn: u32) -> bool {
        self.numbers().any(|number| number == asn)
    }

    /// The AS that the route came from; none for one that began in our own.
    pub(crate) fn neighbor(&self) -> Option<u32> {
        self.segments().next().filter(|(kind, _)| *kind == SEQUENCE)?.1.first().copied()
    }

    pub(crate) fn prepended(&self, asn: u32, times: usize) -> AsPath {
        let mut front = vec![asn; times];
        let mut rest = self.segments().peekable();
        if let Some((_, numbers)) = rest.next_if(|(kind, _)| *kind == SEQUENCE) {
            front.extend_from_slice(numbers);
        }
        AsPath::from_segments([(SEQUENCE, &front[..])].into_iter().chain(rest))
    }

    /// RFC 6793 4.2.3: AS4_PATH holds the true tail of a path that crossed two-byte speakers.
    pub(super) fn merged(self, tail: &AsPath) -> AsPath {
        let Some(mut wanted) = self.length().checked_sub(tail.length()) else { return self };
        let head = self.segments().map_while(|(kind, numbers)| {
            let taken = if kind == SET { numbers } else { &numbers[..numbers.len().min(wanted)] };
            let more = wanted > 0;
            wanted = wanted.saturating_sub(if kind == SET { 1 } else { taken.len() });
            more.then_some((kind, taken))
        });
        AsPath::from_segments(head.chain(tail.segments()))
    }

    pub(super) fn needs_four_bytes(&self) -> bool {
        self.numbers().any(|number| number > u32::from(u16::MAX))
    }

    pub(super) fn encode(&self, four_byte_as: bool) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.0.len() * 4);
        for (kind, numbers) in self.segments() {
            bytes.extend([kind, numbers.len() as u8]);
            for &number in numbers {
                if four_byte_as {
                    bytes.extend(number.to_be_bytes());
                } else {
                    bytes.extend(two_byte(number).to_be_bytes());
                }
            }
        }
        bytes
    }
}

impl From<&[As4PathSegment]> for AsPath {
    fn from(segments: &[As4PathSegment]) -> AsPath {
        AsPath::from_segments(segments.iter().map(|s| (s.segment_type().into(), s.as_numbers())))
    }
}

impl From<&codec::AsPath> for AsPath {
    fn from(path: &codec::AsPath) -> AsPath {
        match path {
            codec::AsPath::As4PathSegments(segments) => AsPath::from(&segments[..]),
            codec::AsPath::As2PathSegments(segments) => {
                AsPath::from_segments(segments.iter().map(|segment| {
                    let widened = segment.as_numbers().iter().map(|&number| number.into());
                    (segment.segment_type().into(), widened.collect::<Vec<u32>>())
                }))
            }
        }
    }
}

/// As `64500 64501 {64502,64503}`.
impl fmt::Display for AsPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |(kind, numbers): (u8, &[u32])| {
            let numbers: Vec<_> = numbers.iter().map(u32::to_string).collect();
            if kind == SET { format!("{{{}}}", numbers.join(",")) } else { numbers.join(" ") }
        };
        out.write_str(&self.segments().map(text).collect::<Vec<_>>().join(" "))
    }
}
