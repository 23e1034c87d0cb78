//! UTF-16 turned into UTF-8 as it is read.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::Input;

pub(super) struct Utf16 {
    source: Input,
    unit: fn([u8; 2]) -> u16,
    decoded: VecDeque<u8>,
}

impl Utf16 {
    pub(super) fn new(source: Input, unit: fn([u8; 2]) -> u16) -> Utf16 {
        Utf16 { source, unit, decoded: VecDeque::new() }
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let unit = self.unit;
        let ends_in_half_a_pair = |units: &[[u8; 2]]| {
            units.last().is_some_and(|last| (0xd800..0xdc00).contains(&unit(*last)))
        };
        if ends_in_half_a_pair(self.source.peek(2)?.as_chunks().0) {
            self.source.peek(4)?;
        }
        let (mut units, odd) = self.source.buffered().as_chunks();
        if units.is_empty() && !odd.is_empty() {
            return Err(io::Error::other("the UTF-16 text ends in half a character"));
        }
        if units.len() > 1 && ends_in_half_a_pair(units) {
            units = &units[..units.len() - 1];
        }
        let text: String = char::decode_utf16(units.iter().copied().map(unit))
            .map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect();
        self.decoded = text.into_bytes().into();
        self.source.advance(units.len() * 2);
        Ok(())
    }
}

impl Read for Utf16 {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.decoded.is_empty() {
            self.decode_more()?;
        }
        self.decoded.read(out)
    }
}
