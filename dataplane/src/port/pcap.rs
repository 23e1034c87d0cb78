//! A port that receives from one capture file and transmits into another.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{OpenError, Port, Receiver, Request, Transmitter};
use crate::buffer::{Burst, Cache, Packet};
use crate::capture::{LinkError, LinkType, PcapWriter, Reader, Record};
use crate::{DropReason, MacAddr, Time};

/// Reads `read` once, as fast as the worker takes it. Without `write`, sent frames are discarded.
/// `link` is the port's own link type.
pub fn open(
    request: Request,
    read: Option<&Path>,
    write: Option<&Path>,
    link: LinkType,
) -> Result<Port, OpenError> {
    let reader = read.map(Reader::open).transpose();
    let reader =
        reader.map_err(|error| OpenError::new(error, "name a pcap or pcapng file to read"))?;
    if let Some((read, write)) = read.zip(write)
        && identity(read).is_some_and(|file| Some(file) == identity(write))
    {
        let cause = format!("writing {} would destroy the capture being read", write.display());
        return Err(OpenError::new(cause, "give `write` another file"));
    }
    let mac = request.mac.unwrap_or(MacAddr::BROADCAST);
    let part = |verb, path: Option<&Path>| {
        path.map(|path| format!(", {verb} {}", path.display())).unwrap_or_default()
    };
    Ok(Port {
        mac: None,
        receivers: vec![Box::new(Source { reader, link, mac, converted: Vec::new() })],
        transmitters: vec![match write {
            Some(path) => Box::new(Sink::create(path, link)?),
            None => Box::new(Discard),
        }],
        device: Arc::new(()),
        description: format!("pcap{}{}", part("reading", read), part("writing", write)),
        ..Port::default()
    })
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

struct Source {
    /// Until the capture ends.
    reader: Option<Reader>,
    link: LinkType,
    mac: MacAddr,
    converted: Vec<u8>,
}

impl Source {
    /// Reads the next record into `packet`, or gives false at the end.
    fn read(&mut self, packet: &mut Packet) -> bool {
        let Some(reader) = &mut self.reader else { return false };
        let record = reader.next_record().unwrap_or_else(|error| {
            log::error!("{error}; the rest of the capture is not read");
            None
        });
        let Some(record) = record else {
            self.reader = None;
            return false;
        };
        match frame_of(record, self.link, self.mac, &mut self.converted) {
            Ok(frame) if packet.fill(frame) => {}
            Ok(_) => packet.mark_defective(DropReason::Oversize),
            Err(reason) => packet.mark_defective(reason),
        }
        true
    }
}

fn frame_of<'a>(
    record: Record<'a>,
    link: LinkType,
    mac: MacAddr,
    converted: &'a mut Vec<u8>,
) -> Result<&'a [u8], DropReason> {
    if record.is_truncated() {
        return Err(DropReason::CaptureTruncated);
    } else if record.link == link {
        return Ok(record.data);
    } else if link != LinkType::Ethernet {
        return Err(DropReason::UnsupportedLinkType);
    }
    match record.to_ethernet(mac, converted) {
        Ok(()) => Ok(converted),
        Err(LinkError::Unsupported) => Err(DropReason::UnsupportedLinkType),
        Err(LinkError::Short) => Err(DropReason::BadFrame),
    }
}

impl Receiver for Source {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        while self.reader.is_some()
            && !burst.is_full()
            && let Some(mut packet) = cache.allocate()
        {
            if self.read(&mut packet) { burst.push(packet) } else { cache.free(packet) }
        }
    }
}

struct Discard;

impl Transmitter for Discard {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        cache.free_all(burst);
    }
}

struct Sink {
    /// Until a write fails. Going on after that would leave a damaged record mid-file.
    writer: Option<PcapWriter<BufWriter<File>>>,
    path: PathBuf,
}

impl Sink {
    fn create(path: &Path, link: LinkType) -> Result<Sink, OpenError> {
        let start = || {
            let buffered = BufWriter::with_capacity(256 << 10, File::create(path)?);
            let mut writer = PcapWriter::new(buffered, link)?;
            writer.flush().map(|()| writer)
        };
        let writer = start().map_err(|error| {
            let cause = format!("cannot write {}: {error}", path.display());
            OpenError::new(cause, "give `write` a file in a writable directory")
        })?;
        Ok(Sink { writer: Some(writer), path: path.to_owned() })
    }

    fn attempt(&mut self, write: impl FnOnce(&mut PcapWriter<BufWriter<File>>) -> io::Result<()>) {
        if let Some(Err(error)) = self.writer.as_mut().map(write) {
            log::error!("cannot write {}: {error}; the port sends no more", self.path.display());
            self.writer = None;
        }
    }
}

impl Transmitter for Sink {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let now = Time::now();
        self.attempt(|writer| {
            burst.iter().try_for_each(|packet| writer.write(now, packet.frame()))
        });
        if self.writer.is_some() {
            cache.free_all(burst);
        }
    }

    fn tidy(&mut self, _: &mut Cache) {
        self.attempt(PcapWriter::flush);
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.attempt(PcapWriter::flush);
    }
}
