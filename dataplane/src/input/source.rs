//! A buffered stream of bytes that is decompressed if its content says so.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::units::Size;
use super::{InputError, Place};

const BUFFER: usize = 128 << 10;

/// Formats that are recognised only to say what to do with them.
const FOREIGN: [(&[u8], &str); 4] = [
    (b"\xfd7zX", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\x04\x22\x4d\x18", "lz4"),
    (b"PK\x03\x04", "zip"),
];

pub struct Input {
    path: PathBuf,
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    limit: u64,
    /// A terminal can be read again after its end, so the end is remembered.
    ended: bool,
}

/// Opens a file or pipe. gzip and bzip2 are recognised by content, whatever the name.
pub fn open(path: &Path) -> Result<Input, InputError> {
    let file = File::open(path).map_err(|cause| InputError::new(path, Place::Whole, cause))?;
    Input::new(path, file)
}

impl Input {
    /// Like [`open`], for any stream. `name` stands for it in errors.
    pub fn new(
        name: impl AsRef<Path>,
        source: impl Read + Send + 'static,
    ) -> Result<Input, InputError> {
        let name = name.as_ref();
        Input::raw(name, source)
            .decompressed()
            .map_err(|cause| InputError::new(name, Place::Whole, cause))
    }

    fn raw(path: &Path, source: impl Read + Send + 'static) -> Input {
        Input {
            path: path.to_owned(),
            source: Box::new(source),
            buffer: vec![0; BUFFER],
            start: 0,
            end: 0,
            offset: 0,
            limit: u64::MAX,
            ended: false,
        }
    }

    fn decompressed(mut self) -> io::Result<Input> {
        let head = self.peek(4)?;
        if let Some((_, format)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            let advice = "unpack it first, as only gzip and bzip2 are read directly";
            return Err(io::Error::other(format!("this is a {format} file; {advice}")));
        }
        if head.starts_with(b"\x1f\x8b\x08") {
            return Ok(self.through(flate2::bufread::MultiGzDecoder::new));
        }
        // "BZh" alone is also the timestamp of an MRT dump from April 2005.
        if head.starts_with(b"BZh")
            && matches!(self.peek(10)?.get(4..10), Some(b"1AY&SY" | b"\x17rE8P\x90"))
        {
            return Ok(self.through(bzip2::bufread::MultiBzDecoder::new));
        }
        Ok(self)
    }

    pub(super) fn through<R: Read + Send + 'static>(self, decode: impl Fn(Input) -> R) -> Input {
        Input::raw(&self.path.clone(), decode(self))
    }

    /// Makes reading fail once there are more than `bytes`, counted after decompression.
    pub fn limited(self, bytes: u64) -> Input {
        Input { limit: bytes, ..self }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The count of bytes consumed.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// An error at the current offset.
    pub fn error(&self, cause: impl Display) -> InputError {
        InputError::new(&self.path, Place::Offset(self.offset), cause)
    }

    /// The bytes that have been read ahead and not consumed.
    #[inline]
    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// At least `wanted` bytes unless the stream ends first, without consuming them. The buffer
    /// grows to hold them, so the caller bounds `wanted`. A compressed stream that is cut off
    /// fails with `ErrorKind::UnexpectedEof`.
    #[inline]
    pub fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        if self.end - self.start < wanted {
            self.fill(wanted)?;
        }
        Ok(self.buffered())
    }

    /// Consumes `length` of the buffered bytes and lends them.
    #[inline]
    pub fn advance(&mut self, length: usize) -> &[u8] {
        let from = self.start;
        self.start += length.min(self.end - from);
        self.offset += (self.start - from) as u64;
        &self.buffer[from..self.start]
    }

    fn fill(&mut self, wanted: usize) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.buffer.len() < wanted {
            self.buffer.resize(wanted, 0);
        }
        while self.end < wanted && !self.ended {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    return Err(io::Error::new(error.kind(), "the compressed data is cut off"));
                }
                Err(error) => return Err(error),
            }
        }
        if self.offset + self.end as u64 > self.limit {
            let limit = Size(self.limit);
            return Err(io::Error::other(format!("the content is over the limit of {limit}")));
        }
        Ok(())
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.peek(1)?;
        self.advance(out.len()).read(out)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, length: usize) {
        self.advance(length);
    }
}
