//! What the user asks to be sent, made into frames for the open ports.

use std::net::Ipv4Addr;
use std::path::Path;

use catenet_dataplane::input::units::Rate;
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN, TYPE_IPV4};

use super::Error;
use super::capture::Captured;
use super::flows::{Addresses, Flows, Ports};
use super::frames::{FCS_LEN, Frames, Made};
use super::sizes::Sizes;
use super::tester::{End, Tester};
use crate::result::WIRE_OVERHEAD;

/// For ports without addresses: two of the range that RFC 2544 C.2.2 sets aside for tests.
const SOURCE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 2);
const DESTINATION: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 2);

/// The UDP flows to send: every combination of these, in turn.
#[derive(Clone, Copy, Debug)]
pub struct FlowRanges {
    /// By default the sending port's address.
    pub source: Option<Addresses>,
    /// By default the receiving port's address.
    pub destination: Option<Addresses>,
    pub source_port: Ports,
    pub destination_port: Ports,
    /// Walk each range in a scattered order instead of counting up.
    pub scatter: bool,
}

impl Tester {
    /// Refuses sizes that the sending port cannot carry.
    pub(crate) fn check_fit(&self, sizes: &Sizes) -> Result<(), Error> {
        let End { name, mtu, .. } = &self.ends[0];
        let most = usize::from(*mtu) + HEADER_LEN + FCS_LEN;
        match sizes.lengths().iter().find(|&&length| usize::from(length) > most) {
            None => Ok(()),
            Some(length) => Err(Error::input(format_args!(
                "a frame of {length} bytes does not fit {name}, whose `mtu` of {mtu} allows {most}"
            ))),
        }
    }

    pub(crate) fn udp_frames(
        &mut self,
        sizes: &Sizes,
        ranges: &FlowRanges,
    ) -> Result<Frames, Error> {
        self.check_fit(sizes)?;
        let own = |end: Option<&End>, or| *end.and_then(|end| end.addresses.first()).unwrap_or(&or);
        let source = ranges.source.unwrap_or(own(self.ends.first(), SOURCE).into());
        let destination = ranges.destination.unwrap_or(own(self.ends.get(1), DESTINATION).into());
        let ports = [ranges.source_port, ranges.destination_port];
        let flows = Flows::new([source, destination], ports, ranges.scatter);
        Ok(Frames::Made(Box::new(Made::new(self.link_header()?, sizes.lengths(), flows))))
    }

    pub(super) fn captured_frames(&mut self, path: &Path) -> Result<Frames, Error> {
        Captured::load(path, self.link_header()?, self.ends[0].mtu).map(Frames::Captured)
    }

    fn link_header(&mut self) -> Result<ethernet::Header, Error> {
        let destination = self.next_hop()?;
        Ok(ethernet::Header { destination, source: self.ends[0].mac, ether_type: TYPE_IPV4 })
    }
}

/// Frames a second. Bits are counted on the wire, so 10 Gbit/s is the line rate of 10 GbE.
pub(crate) fn frames_a_second(rate: Rate, frame_bytes: f64) -> Result<f64, Error> {
    let pps = match rate {
        Rate::Packets(pps) => pps,
        Rate::Bits(bits) => bits / ((frame_bytes + WIRE_OVERHEAD) * 8.0),
    };
    if !(0.01..=1e10).contains(&pps) {
        return Err(Error::input(format_args!("{rate} is not between 0.01 pps and 10 Gpps")));
    }
    Ok(pps)
}
