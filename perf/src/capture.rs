//! Loading a user's capture as traffic, for the benchmarks and the generator alike.

use std::path::Path;

use catenet_dataplane::MacAddr;
use catenet_dataplane::capture::{Reader, Record};
use catenet_dataplane::input::InputError;
use catenet_dataplane::wire::ethernet::{HEADER_LEN, TYPE_IPV4};
use catenet_dataplane::wire::ipv4;

const TYPE_AT: usize = HEADER_LEN - 2;

/// Gives a capture's IPv4 packets as untagged Ethernet II frames of their original length.
pub(crate) struct Ipv4Frames {
    reader: Reader,
    frame: Vec<u8>,
    /// How many records so far held no IPv4.
    pub(crate) skipped: u64,
}

impl Ipv4Frames {
    pub(crate) fn open(path: &Path) -> Result<Ipv4Frames, InputError> {
        Ok(Ipv4Frames { reader: Reader::open(path)?, frame: Vec::new(), skipped: 0 })
    }

    pub(crate) fn next_frame(&mut self) -> Result<Option<&[u8]>, InputError> {
        while let Some(record) = self.reader.next_record()? {
            if convert(&record, &mut self.frame).is_some() {
                return Ok(Some(&self.frame));
            }
            self.skipped += 1;
        }
        Ok(None)
    }
}

fn convert(record: &Record<'_>, frame: &mut Vec<u8>) -> Option<()> {
    record.to_ethernet(MacAddr::ZERO, frame).ok()?;
    let mut type_at = TYPE_AT;
    while let [0x81, 0x00, ..] | [0x88, 0xa8, ..] = frame.get(type_at..)? {
        type_at += 4;
    }
    // RFC 1042: a length and the LLC/SNAP header come before the type.
    if frame.get(type_at + 2..)?.starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) {
        type_at += 8;
    }
    let datagram = frame.get(type_at..)?.strip_prefix(&TYPE_IPV4.to_be_bytes())?;
    let header_len = usize::from(datagram.first()? & 0xf) * 4;
    frame.drain(TYPE_AT..type_at);
    // Zeros stand in for what a snap length cut off.
    let cut_off = record.original_len.saturating_sub(record.data.len());
    frame.resize(frame.len() + cut_off.min(ipv4::MAX_LEN), 0);
    // A capture taken on the sender holds no checksums if its NIC was to fill them in.
    let header = frame.get_mut(HEADER_LEN..HEADER_LEN + header_len)?;
    if header.get(ipv4::CHECKSUM_AT..ipv4::SOURCE_AT) == Some(&[0, 0]) {
        ipv4::fill_checksum(header);
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use catenet_dataplane::capture::LinkType;
    use catenet_dataplane::test_frames::{ipv4_frame, pcap, udp, with_inserted};

    use super::*;

    #[test]
    fn tags_come_off_and_an_offloaded_checksum_is_filled_in() {
        let header = ipv4::Builder::new([192, 0, 2, 2].into(), [192, 0, 2, 1].into(), ipv4::UDP);
        let plain = ipv4_frame(MacAddr::BROADCAST, MacAddr::ZERO, &udp(header, 18));
        let mut offloaded = plain.clone();
        offloaded[HEADER_LEN + ipv4::CHECKSUM_AT..][..2].fill(0);
        let tagged = with_inserted(&plain, &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2]);
        let snap = with_inserted(&plain, &[0, 54, 0xaa, 0xaa, 3, 0, 0, 0]);
        let stubs = (0..=22).map(|len| tagged[..len].to_vec());
        let file = tempfile::NamedTempFile::new().unwrap();
        let records = stubs.chain([offloaded, tagged.clone(), snap]);
        std::fs::write(&file, pcap(LinkType::Ethernet, records)).unwrap();
        let mut frames = Ipv4Frames::open(file.path()).unwrap();
        for _ in 0..3 {
            assert_eq!(frames.next_frame().unwrap(), Some(&plain[..]));
        }
        assert_eq!(frames.next_frame().unwrap(), None);
        assert_eq!(frames.skipped, 23);
    }
}
