//! Finds BMP in a packet capture: puts each TCP stream in order, and keeps those that read as BMP.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use catenet_control::bmp::Decoder;
use catenet_dataplane::MacAddr;
use catenet_dataplane::capture::Reader;
use catenet_dataplane::input::{InputError, Place};

use super::station::{CUT_OFF, Printer, StationError};

const MAX_FLOWS: usize = 256;
/// What one flow holds while it waits for a missing segment.
const MAX_EARLY_BYTES: usize = 4 << 20;
const TCP: u8 = 6;
const GAP: &str = "part of the stream is missing from the capture";

type Ends = (SocketAddr, SocketAddr);

pub(super) fn read(
    mut reader: Reader,
    name: &Path,
    printer: &mut Printer<impl Write>,
) -> Result<(), StationError> {
    let (mut flows, mut frame) = (Flows::default(), Vec::new());
    while printer.wants_more()
        && let Some(record) = reader.next_record()?
    {
        let converted = record.to_ethernet(MacAddr::BROADCAST, &mut frame);
        if let Some(segment) = converted.ok().and_then(|()| Segment::of(&frame)) {
            flows.take(&segment, printer)?;
        }
    }
    if printer.wants_more() {
        flows.open.keys().copied().collect::<Vec<_>>().into_iter().for_each(|ends| flows.end(ends));
    }
    let fault = flows.fault.or((!flows.found).then(|| "it holds no BMP stream".to_owned()));
    fault.map_or(Ok(()), |cause| Err(InputError::new(name, Place::Whole, cause).into()))
}

struct Segment<'a> {
    ends: Ends,
    sequence: u32,
    syn: bool,
    payload: &'a [u8],
}

impl Segment<'_> {
    /// Checksums are not looked at, since a capture on the sender holds unfinished ones.
    fn of(frame: &[u8]) -> Option<Segment<'_>> {
        let mut rest = frame.get(12..)?;
        while let [0x81, 0x00, _, _, inner @ ..] | [0x88, 0xa8, _, _, inner @ ..] = rest {
            rest = inner;
        }
        let (ether_type, packet) = rest.split_first_chunk()?;
        let word = |bytes: &[u8], at| Some(u16::from_be_bytes(field(bytes, at)?));
        let (from, to, start, length): (IpAddr, IpAddr, _, _) = match ether_type {
            [0x08, 0x00] if *packet.get(9)? == TCP && word(packet, 6)? & 0x3fff == 0 => {
                let [from, to] = [field::<4>(packet, 12)?, field(packet, 16)?].map(IpAddr::from);
                (from, to, usize::from(packet[0] & 15) * 4, usize::from(word(packet, 2)?))
            }
            [0x86, 0xdd] if *packet.get(6)? == TCP => {
                let [from, to] = [field::<16>(packet, 8)?, field(packet, 24)?].map(IpAddr::from);
                (from, to, 40, 40 + usize::from(word(packet, 4)?))
            }
            _ => return None,
        };
        // Segmentation offload leaves the length zero.
        let tcp =
            packet.get(start..if length == 0 { packet.len() } else { length.min(packet.len()) })?;
        Some(Segment {
            ends: ((from, word(tcp, 0)?).into(), (to, word(tcp, 2)?).into()),
            sequence: u32::from_be_bytes(field(tcp, 4)?),
            syn: tcp.get(13)? & 2 != 0,
            payload: tcp.get(usize::from(tcp[12] >> 4) * 4..)?,
        })
    }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

#[derive(Default)]
struct Flows {
    open: HashMap<Ends, Flow>,
    found: bool,
    /// The first thing that kept part of a BMP stream from being read.
    fault: Option<String>,
}

impl Flows {
    fn take(
        &mut self,
        segment: &Segment,
        printer: &mut Printer<impl Write>,
    ) -> Result<(), StationError> {
        let ends = segment.ends;
        if segment.syn {
            self.end(ends);
        }
        let Some(flow) = self.flow_of(segment) else { return Ok(()) };
        flow.add(segment.sequence, segment.payload);
        let trouble = loop {
            match flow.decoder.next_report() {
                Ok(Some(report)) => {
                    flow.is_bmp = true;
                    printer.print(Some(ends.0), &report)?;
                }
                Ok(None) => break (flow.early_bytes > MAX_EARLY_BYTES).then(|| GAP.to_owned()),
                Err(cause) => break Some(cause.to_string()),
            }
        };
        self.found |= flow.is_bmp;
        if let Some(cause) = trouble {
            self.abandon(ends, &cause);
        }
        Ok(())
    }

    /// A flow starts at a segment that could start a message, so a capture may begin mid-session.
    /// Its SYN is not trusted for the numbering, as tools that make captures put data in it.
    fn flow_of(&mut self, segment: &Segment) -> Option<&mut Flow> {
        if !self.open.contains_key(&segment.ends) && matches!(segment.payload, [1 | 3, ..]) {
            if self.open.len() == MAX_FLOWS {
                self.open.retain(|_, flow| flow.is_bmp);
            }
            if self.open.len() == MAX_FLOWS {
                self.fault.get_or_insert_with(|| format!("it has over {MAX_FLOWS} BMP streams"));
                return None;
            }
            self.open.insert(segment.ends, Flow { expected: segment.sequence, ..Flow::default() });
        }
        self.open.get_mut(&segment.ends)
    }

    fn end(&mut self, ends: Ends) {
        match self.open.get(&ends) {
            Some(flow) if !flow.early.is_empty() => self.abandon(ends, GAP),
            Some(flow) if flow.decoder.is_inside_message() => self.abandon(ends, CUT_OFF),
            _ => drop(self.open.remove(&ends)),
        }
    }

    fn abandon(&mut self, ends: Ends, cause: &str) {
        if self.open.remove(&ends).is_some_and(|flow| flow.is_bmp) {
            self.fault.get_or_insert_with(|| format!("from {}: {cause}", ends.0));
        }
    }
}

#[derive(Default)]
struct Flow {
    decoder: Decoder,
    is_bmp: bool,
    /// The next byte's sequence number, and its offset in the stream.
    expected: u32,
    offset: i64,
    early: BTreeMap<i64, Vec<u8>>,
    early_bytes: usize,
}

impl Flow {
    fn add(&mut self, sequence: u32, payload: &[u8]) {
        let start = self.offset + i64::from(sequence.wrapping_sub(self.expected) as i32);
        if payload.len() > self.early.get(&start).map_or(0, Vec::len) {
            let replaced = self.early.insert(start, payload.to_vec());
            self.early_bytes += payload.len() - replaced.map_or(0, |old| old.len());
        }
        while let Some(first) = self.early.first_entry().filter(|first| *first.key() <= self.offset)
        {
            let (start, bytes) = first.remove_entry();
            self.early_bytes -= bytes.len();
            let new = bytes.get((self.offset - start) as usize..).unwrap_or_default();
            self.decoder.push(new);
            self.offset += new.len() as i64;
            self.expected = self.expected.wrapping_add(new.len() as u32);
        }
    }
}
