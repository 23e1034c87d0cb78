//! Captures as streams of frames for a port.

use std::path::{Path, PathBuf};

use catenet_dataplane::capture::{LinkError, LinkType, Reader, Record};
use catenet_dataplane::input::InputError;
use catenet_dataplane::wire::experimental;
use catenet_dataplane::{DropReason, MacAddr, Time};

use crate::config::{Config, LinkLayer};

/// Splits `[PORT=]CAPTURE`. A file whose own name holds a `=` is taken whole.
pub(super) fn resolve(config: &Config, argument: &Path) -> Result<(usize, PathBuf), String> {
    let named = argument.to_str().and_then(|text| text.split_once('='));
    let Some((name, path)) =
        named.filter(|(name, _)| config.interface_named(name).is_some() || !argument.exists())
    else {
        return Ok((0, argument.to_owned()));
    };
    // A bond stands for the member that is active at the start.
    let bond = config.bond_interfaces().find(|(bond, _)| bond.name == name);
    let name = bond.map_or(name, |(bond, _)| bond.preferred_member());
    let port = config.ports.iter().position(|port| port.name == name).ok_or_else(|| {
        let names: Vec<_> = config.ports.iter().map(|port| port.name.as_str()).collect();
        format!(
            "there is no port {name:?} and no file {argument:?}; the ports are {}",
            names.join(", ")
        )
    })?;
    Ok((port, path.into()))
}

pub(super) struct Input {
    pub(super) port: usize,
    reader: Reader,
    station: Station,
    frame: Vec<u8>,
    defect: Option<DropReason>,
}

#[derive(Clone, Copy)]
struct Station {
    link: LinkLayer,
    mac: MacAddr,
    any_mac: bool,
}

impl Input {
    pub(super) fn open(
        config: &Config,
        port: usize,
        path: &Path,
        any_mac: bool,
    ) -> Result<Input, InputError> {
        let interface = config.interface(config.interfaces[port].aggregate());
        let station = Station { link: interface.link, mac: interface.mac, any_mac };
        Ok(Input { port, reader: Reader::open(path)?, station, frame: Vec::new(), defect: None })
    }

    /// Reads the next frame and gives its time.
    pub(super) fn advance(&mut self) -> Result<Option<Time>, InputError> {
        let Some(record) = self.reader.next_record()? else { return Ok(None) };
        self.defect = self.station.convert(&record, &mut self.frame).err();
        Ok(Some(record.time))
    }

    pub(super) fn frame(&self) -> Result<&[u8], DropReason> {
        self.defect.map_or(Ok(&self.frame), Err)
    }
}

impl Station {
    fn convert(self, record: &Record<'_>, frame: &mut Vec<u8>) -> Result<(), DropReason> {
        if record.is_truncated() {
            return Err(DropReason::CaptureTruncated);
        }
        if self.link == LinkLayer::ExperimentalEthernet {
            frame.clear();
            frame.extend(three_megabit_frame(record)?);
            return Ok(());
        }
        record.to_ethernet(self.mac, frame).map_err(|error| match error {
            LinkError::Short => DropReason::BadFrame,
            _ => DropReason::UnsupportedLinkType,
        })?;
        if let Some(destination) =
            frame.first_chunk_mut().filter(|mac| self.any_mac && !MacAddr(**mac).is_group())
        {
            *destination = self.mac.0;
        }
        Ok(())
    }
}

fn three_megabit_frame<'a>(record: &Record<'a>) -> Result<&'a [u8], DropReason> {
    match record.link {
        LinkType::ExperimentalEthernet => Ok(record.data),
        LinkType::Ethernet => experimental::beef_payload(record.data),
        _ => Err(DropReason::UnsupportedLinkType),
    }
}
