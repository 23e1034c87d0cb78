//! Text in UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Read};
use std::path::Path;

use super::units::Size;
use super::utf16::Utf16;
use super::{Input, InputError, Place, open};

/// The longest line that [`Lines`] reads, in bytes of UTF-8.
pub const MAX_LINE: usize = 64 << 10;

/// Reads a whole file of at most `limit` bytes after decompression. Lines end in `\n`.
pub fn read_text(path: &Path, limit: u64) -> Result<String, InputError> {
    let mut bytes = Vec::new();
    to_utf8(open(path)?.limited(limit))
        .and_then(|mut input| input.read_to_end(&mut bytes))
        .map_err(|cause| InputError::new(path, Place::Whole, cause))?;
    match str::from_utf8(&bytes) {
        Ok(text) => Ok(unix_line_ends(text)),
        Err(error) => {
            let before = unix_line_ends(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]));
            let line = Place::Line(before.matches('\n').count() as u64 + 1);
            Err(InputError::new(path, line, "the text is not UTF-8 or UTF-16; save it as UTF-8"))
        }
    }
}

fn unix_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn to_utf8(mut input: Input) -> io::Result<Input> {
    let unit = match input.peek(4)? {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(io::Error::other("the text is UTF-32; save it as UTF-8"));
        }
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(u16::from_le_bytes as fn(_) -> _),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(u16::from_be_bytes as fn(_) -> _),
        _ => None,
    };
    if let Some(unit) = unit {
        input = input.through(|source| Utf16::new(source, unit));
    }
    while input.peek(3)?.starts_with("\u{feff}".as_bytes()) {
        input.advance(3);
    }
    Ok(input)
}

/// Reads text a line at a time, in bounded memory.
pub struct Lines {
    input: Input,
    number: u64,
    after_carriage_return: bool,
}

pub struct Line<'a> {
    /// Counted from 1.
    pub number: u64,
    /// Without its ending. Bytes that are not UTF-8 become U+FFFD, so a comment in a legacy code
    /// page does no harm, and such bytes anywhere else fail to parse.
    pub text: Cow<'a, str>,
}

impl Lines {
    pub fn new(input: Input) -> Result<Lines, InputError> {
        let path = input.path().to_owned();
        let input = to_utf8(input).map_err(|cause| InputError::new(&path, Place::Whole, cause))?;
        Ok(Lines { input, number: 0, after_carriage_return: false })
    }

    pub fn next_line(&mut self) -> Result<Option<Line<'_>>, InputError> {
        self.number += 1;
        let length = self.find_end().map_err(|cause| self.error(cause))?;
        let line = self.input.advance(length + 1);
        if line.is_empty() {
            return Ok(None);
        }
        self.after_carriage_return = line.get(length) == Some(&b'\r');
        let bytes = &line[..length];
        let text = str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from);
        Ok(Some(Line { number: self.number, text }))
    }

    /// Whether the next line may have to be waited for: the moment for a filter to flush.
    pub fn may_wait(&self) -> bool {
        let ahead = self.input.buffered();
        memchr::memchr2(b'\n', b'\r', ahead.strip_prefix(b"\n").unwrap_or(ahead)).is_none()
    }

    /// An error on the line last read.
    pub fn error(&self, cause: impl Display) -> InputError {
        InputError::new(self.input.path(), Place::Line(self.number), cause)
    }

    fn find_end(&mut self) -> io::Result<usize> {
        if self.after_carriage_return && self.input.peek(1)?.starts_with(b"\n") {
            self.input.advance(1);
        }
        let mut searched = 0;
        loop {
            let fresh = &self.input.peek(searched + 1)?[searched..];
            let end = memchr::memchr2(b'\n', b'\r', fresh);
            searched += end.unwrap_or(fresh.len());
            if searched > MAX_LINE {
                let limit = Size(MAX_LINE as u64);
                return Err(io::Error::other(format!("the line is over the limit of {limit}")));
            }
            if end.is_some() || fresh.is_empty() {
                return Ok(searched);
            }
        }
    }
}
