//! AS paths, held in one allocation because a full table has a few hundred thousand.

use std::fmt;

use super::two_byte;

const SET: u8 = 1;
const SEQUENCE: u8 = 2;
/// RFC 5065 3.
const CONFED_SEQUENCE: u8 = 3;
const CONFED_SET: u8 = 4;

/// Each segment is a word of type and count, then its AS numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct AsPath(Box<[u32]>);

impl AsPath {
    /// The value of an AS_PATH or AS4_PATH, unless it is malformed (RFC 7606 7.2).
    pub(crate) fn parse(mut value: &[u8], four_byte_as: bool) -> Option<AsPath> {
        let width = if four_byte_as { 4 } else { 2 };
        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte));
        let mut words = Vec::with_capacity(value.len().div_ceil(width));
        while !value.is_empty() {
            let &[kind @ SET..=CONFED_SET, count @ 1..=255] = value.split_off(..2)? else {
                return None;
            };
            words.push(u32::from(kind) << 8 | u32::from(count));
            words.extend(value.split_off(..usize::from(count) * width)?.chunks(width).map(number));
        }
        Some(AsPath(words.into()))
    }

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

    pub(crate) fn length(&self) -> usize {
        self.segments().map(|(kind, numbers)| segment_length(kind, numbers)).sum()
    }

    pub(super) fn has_confederation(&self) -> bool {
        self.segments().any(|(kind, _)| kind >= CONFED_SEQUENCE)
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
    /// Its confederation segments are left out (section 6).
    pub(crate) fn merged(self, tail: &AsPath) -> AsPath {
        let Some(mut wanted) = self.length().checked_sub(tail.length()) else { return self };
        let head = self.segments().map_while(|(kind, numbers)| {
            let most = if kind == SEQUENCE { wanted } else { usize::MAX };
            let taken = &numbers[..numbers.len().min(most)];
            let more = wanted > 0 || kind >= CONFED_SEQUENCE;
            wanted = wanted.saturating_sub(segment_length(kind, taken));
            more.then_some((kind, taken))
        });
        let tail = tail.segments().filter(|(kind, _)| *kind < CONFED_SEQUENCE);
        AsPath::from_segments(head.chain(tail))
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

/// RFC 4271 9.1.2.2 and RFC 5065 5.3: a set counts as one, and a confederation as nothing.
fn segment_length(kind: u8, numbers: &[u32]) -> usize {
    match kind {
        SET => 1,
        SEQUENCE => numbers.len(),
        _ => 0,
    }
}

/// As `(65001 65002) [65003,65004] 64500 64501 {64502,64503}`, a confederation's segments first.
impl fmt::Display for AsPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |(kind, numbers): (u8, &[u32])| {
            let numbers: Vec<_> = numbers.iter().map(u32::to_string).collect();
            match kind {
                SET => format!("{{{}}}", numbers.join(",")),
                CONFED_SEQUENCE => format!("({})", numbers.join(" ")),
                CONFED_SET => format!("[{}]", numbers.join(",")),
                _ => numbers.join(" "),
            }
        };
        out.write_str(&self.segments().map(text).collect::<Vec<_>>().join(" "))
    }
}
