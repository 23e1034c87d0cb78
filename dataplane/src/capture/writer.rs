//! Writing pcap and pcapng. Both are little-endian on every machine, so that replay gives the
//! same bytes everywhere. Neither buffers: give them a `BufWriter`.

use std::io::{self, Write};

use super::pcap::{MICROSECOND_MAGIC, USUAL_SNAP_LEN};
use super::{LinkType, pcapng};
use crate::Time;

const COMMENT: u16 = 1;
const INTERFACE_NAME: u16 = 2;
const PACKET_FLAGS: u16 = 2;

/// Classic pcap with microsecond times, which every tool reads.
pub struct PcapWriter<W> {
    out: W,
}

impl<W: Write> PcapWriter<W> {
    pub fn new(mut out: W, link: LinkType) -> io::Result<PcapWriter<W>> {
        const VERSION_2_4: u32 = 4 << 16 | 2;
        let link = link.number().into();
        let header = [MICROSECOND_MAGIC, VERSION_2_4, 0, 0, USUAL_SNAP_LEN as u32, link];
        write_words(&mut out, header)?;
        Ok(PcapWriter { out })
    }

    pub fn write(&mut self, time: Time, frame: &[u8]) -> io::Result<()> {
        let micros = time.as_nanos() / 1000;
        let seconds = u32::try_from(micros / 1_000_000).unwrap_or(u32::MAX);
        let kept = snapped(frame);
        let header = [seconds, (micros % 1_000_000) as u32, kept.len() as u32, frame.len() as u32];
        write_words(&mut self.out, header)?;
        self.out.write_all(kept)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    pub fn into_inner(self) -> W {
        self.out
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Unknown = 0,
    In = 1,
    Out = 2,
}

/// pcapng with nanosecond times. Each block reaches `out` in one `write_all`.
pub struct PcapngWriter<W> {
    out: W,
    interfaces: u32,
    block: Vec<u8>,
}

impl<W: Write> PcapngWriter<W> {
    pub fn new(out: W) -> io::Result<PcapngWriter<W>> {
        const VERSION_1_0: u32 = 1;
        let mut writer = PcapngWriter { out, interfaces: 0, block: Vec::new() };
        let unknown_length = u32::MAX;
        let fields = [pcapng::BYTE_ORDER_MAGIC, VERSION_1_0, unknown_length, unknown_length];
        writer.begin(pcapng::SECTION_HEADER, &fields);
        writer.finish()?;
        Ok(writer)
    }

    /// Declares an interface and gives its number. They count up from 0.
    pub fn add_interface(&mut self, name: &str, link: LinkType) -> io::Result<u32> {
        self.begin(pcapng::INTERFACE, &[link.number().into(), USUAL_SNAP_LEN as u32]);
        self.text_option(INTERFACE_NAME, name);
        self.option(pcapng::TIME_RESOLUTION, &[9]);
        self.finish()?;
        self.interfaces += 1;
        Ok(self.interfaces - 1)
    }

    /// Writes a packet of `original_len` bytes, of which `data` is the start or the whole.
    pub fn write(
        &mut self,
        interface: u32,
        time: Time,
        data: &[u8],
        original_len: usize,
        direction: Direction,
        comment: Option<&str>,
    ) -> io::Result<()> {
        if interface >= self.interfaces {
            return Err(io::Error::other(format!("interface {interface} was not declared")));
        }
        let (nanos, kept) = (time.as_nanos(), snapped(data));
        let original = original_len.max(data.len()) as u32;
        let fields = [interface, (nanos >> 32) as u32, nanos as u32, kept.len() as u32, original];
        self.begin(pcapng::ENHANCED_PACKET, &fields);
        self.padded(kept);
        self.option(PACKET_FLAGS, &(direction as u32).to_le_bytes());
        if let Some(comment) = comment {
            self.text_option(COMMENT, comment);
        }
        self.finish()
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    pub fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    pub fn into_inner(self) -> W {
        self.out
    }

    fn begin(&mut self, kind: u32, fields: &[u32]) {
        self.block.clear();
        self.block.extend([kind, 0].iter().chain(fields).flat_map(|word| word.to_le_bytes()));
    }

    fn padded(&mut self, bytes: &[u8]) {
        self.block.extend_from_slice(bytes);
        self.block.resize(self.block.len().next_multiple_of(4), 0);
    }

    fn option(&mut self, code: u16, value: &[u8]) {
        self.block.extend(code.to_le_bytes());
        self.block.extend((value.len() as u16).to_le_bytes());
        self.padded(value);
    }

    fn text_option(&mut self, code: u16, text: &str) {
        self.option(code, &text.as_bytes()[..text.floor_char_boundary(u16::MAX.into())]);
    }

    fn finish(&mut self) -> io::Result<()> {
        self.option(pcapng::END_OF_OPTIONS, &[]);
        let length = (self.block.len() as u32 + 4).to_le_bytes();
        self.block[4..8].copy_from_slice(&length);
        self.block.extend(length);
        self.out.write_all(&self.block)
    }
}

fn snapped(data: &[u8]) -> &[u8] {
    &data[..data.len().min(USUAL_SNAP_LEN)]
}

fn write_words<const N: usize>(out: &mut impl Write, words: [u32; N]) -> io::Result<()> {
    out.write_all(words.map(u32::to_le_bytes).as_flattened())
}
