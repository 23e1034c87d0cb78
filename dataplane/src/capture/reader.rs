//! A stream of packets from either capture format.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;

use super::{LinkType, pcap, pcapng};
use crate::Time;
use crate::input::units::Size;
use crate::input::{self, Input, InputError};

/// The longest pcap record or pcapng block that is read.
pub const MAX_RECORD: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub time: Time,
    pub link: LinkType,
    /// The interface's number in its pcapng section; 0 in classic pcap.
    pub interface: u32,
    pub data: &'a [u8],
    /// The length on the wire; never less than that of `data`.
    pub original_len: usize,
}

impl Record<'_> {
    /// Whether a snap length cut off the packet's end.
    pub fn is_truncated(&self) -> bool {
        self.data.len() < self.original_len
    }
}

pub struct Reader {
    input: Input,
    format: Format,
    cut_off_at: Option<u64>,
}

enum Format {
    Pcap(pcap::File),
    Pcapng(pcapng::Section),
}

/// A packet whose record lies whole at the front of the input's buffer.
pub(super) struct Found {
    pub(super) record_len: usize,
    pub(super) data: Range<usize>,
    pub(super) time: Time,
    pub(super) link: LinkType,
    pub(super) interface: u32,
    pub(super) original_len: usize,
}

pub(super) enum Fault {
    CutOff,
    Bad(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Fault {
        match error.kind() {
            ErrorKind::UnexpectedEof => Fault::CutOff,
            _ => Fault::Bad(error.to_string()),
        }
    }
}

impl Reader {
    /// Opens a pcap or pcapng file, which may be compressed.
    pub fn open(path: &Path) -> Result<Reader, InputError> {
        Reader::new(input::open(path)?)
    }

    pub fn new(mut input: Input) -> Result<Reader, InputError> {
        match Format::read(&mut input) {
            Ok(format) => Ok(Reader { input, format, cut_off_at: None }),
            Err(Fault::CutOff) => Err(input.error("the capture ends inside its file header")),
            Err(Fault::Bad(cause)) => Err(input.error(cause)),
        }
    }

    /// The next packet. A file that ends inside a record ends before it, with a logged warning.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, InputError> {
        if self.cut_off_at.is_some() {
            return Ok(None);
        }
        let found = match &mut self.format {
            Format::Pcap(file) => file.next_packet(&mut self.input),
            Format::Pcapng(section) => section.next_packet(&mut self.input),
        };
        match found {
            Ok(found) => Ok(found.map(|found| Record {
                time: found.time,
                link: found.link,
                interface: found.interface,
                original_len: found.original_len.max(found.data.len()),
                data: &self.input.advance(found.record_len)[found.data],
            })),
            Err(Fault::CutOff) => {
                let warning = "the capture is cut off here; the packets before it were read";
                log::warn!("{}", self.input.error(warning));
                self.cut_off_at = Some(self.input.offset());
                Ok(None)
            }
            Err(Fault::Bad(cause)) => Err(self.input.error(cause)),
        }
    }

    /// The offset of the incomplete last record, once reading has met one.
    pub fn cut_off_at(&self) -> Option<u64> {
        self.cut_off_at
    }
}

impl Format {
    fn read(input: &mut Input) -> Result<Format, Fault> {
        if input.peek(1)?.is_empty() {
            return Err(Fault::Bad("the file is empty, not a pcap or pcapng capture".into()));
        }
        if input.peek(4)?.starts_with(&pcapng::SECTION_HEADER.to_le_bytes()) {
            return pcapng::Section::read(input).map(Format::Pcapng);
        }
        pcap::File::read(input).map(Format::Pcap)
    }
}

/// The next `length` bytes, not yet consumed.
pub(super) fn need(input: &mut Input, length: usize) -> Result<&[u8], Fault> {
    if length > MAX_RECORD {
        let limit = Size(MAX_RECORD as u64);
        return Err(Fault::Bad(format!("a record of {length} bytes is over the limit of {limit}")));
    }
    input.peek(length)?.get(..length).ok_or(Fault::CutOff)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    pub(super) const BOTH: [ByteOrder; 2] = [ByteOrder::Little, ByteOrder::Big];

    /// The field at `at` as little-endian bytes; zero if `bytes` is too short to hold it.
    fn field<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut field = *bytes.get(at..).and_then(<[u8]>::first_chunk).unwrap_or(&[0; N]);
        if self == ByteOrder::Big {
            field.reverse();
        }
        field
    }

    pub(super) fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.field(bytes, at))
    }

    pub(super) fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.field(bytes, at))
    }

    pub(super) fn i64(self, bytes: &[u8], at: usize) -> i64 {
        i64::from_le_bytes(self.field(bytes, at))
    }
}
