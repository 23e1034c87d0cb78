//! The user's capture as traffic.

use std::net::Ipv4Addr;
use std::path::Path;

use catenet_dataplane::input::{InputError, Place};
use catenet_dataplane::wire::ethernet::{HEADER_LEN, TYPE_IPV4};
use catenet_dataplane::wire::ipv4::{self, MIN_HEADER_LEN};
use catenet_dataplane::{Prefix, checksum};

use super::frame::{HEAD_LEN, Shape};
use super::model::{Model, Verdict};
use super::topology::{ENTRY_MTU, EXIT_MTU, is_reserved};
use super::traffic::Traffic;
use crate::capture::Ipv4Frames;

const MOST_PACKETS: usize = 1 << 20;

/// The IPv4 headers at the start of a capture.
pub(crate) struct Capture(Vec<Header>);

struct Header {
    shape: Shape,
    destination: Ipv4Addr,
    /// A router has no reason to drop it but the lack of a route.
    ordinary: bool,
}

impl Capture {
    pub(crate) fn read(path: &Path) -> Result<Capture, InputError> {
        let mut frames = Ipv4Frames::open(path)?;
        let (mut headers, mut left_out) = (Vec::new(), 0);
        while headers.len() < MOST_PACKETS
            && let Some(frame) = frames.next_frame()?
        {
            match Header::parse(&frame[HEADER_LEN..]) {
                Some(header) => headers.push(header),
                None => left_out += 1,
            }
        }
        left_out += frames.skipped;
        let wanted = format!("unicast IPv4 packets of up to {ENTRY_MTU} bytes");
        if headers.is_empty() {
            return Err(InputError::new(path, Place::Whole, format!("there are no {wanted}")));
        } else if left_out > 0 {
            log::info!(
                "{}: using {} {wanted}, not the other {left_out}",
                path.display(),
                headers.len()
            );
        }
        Ok(Capture(headers))
    }

    pub(crate) fn traffic(&self, model: &Model) -> Traffic {
        let frames = self.0.iter().map(|header| {
            let verdict: Verdict = model.verdict(header.destination);
            let verdict = if header.ordinary { verdict } else { verdict.optional() };
            header.shape.addressed(header.destination, verdict)
        });
        Traffic::Frames(frames.collect())
    }
}

impl Header {
    /// The length is the header's, so a capture with a short snap length serves as well as any.
    fn parse(datagram: &[u8]) -> Option<Header> {
        let header_len = usize::from(datagram.first()? & 0xf) * 4;
        let header = datagram.get(..header_len.max(MIN_HEADER_LEN))?;
        let address =
            |at: usize| Ipv4Addr::from(std::array::from_fn::<u8, 4, _>(|i| header[at + i]));
        let (source, destination) = (address(ipv4::SOURCE_AT), address(ipv4::DESTINATION_AT));
        let len = usize::from(u16::from_be_bytes(*header[ipv4::TOTAL_LEN_AT..].first_chunk()?));
        let reserved = [source, destination].map(Prefix::host).into_iter().any(is_reserved);
        if reserved || len > ENTRY_MTU || HEADER_LEN + header_len > HEAD_LEN {
            return None;
        }
        let ordinary = header[0] == 0x45
            && checksum::sum(header) == 0xffff
            && header[ipv4::TTL_AT] > 1
            && (MIN_HEADER_LEN..=EXIT_MTU).contains(&len);
        let shape = Shape::new(TYPE_IPV4, header, HEADER_LEN + len);
        Some(Header { shape, destination, ordinary })
    }
}
