//! Reading classic pcap.

use super::LinkType;
use super::reader::{ByteOrder, Fault, Found, need};
use crate::Time;
use crate::input::Input;

pub(super) const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
/// libpcap's default and usual maximum.
pub(super) const USUAL_SNAP_LEN: usize = 262_144;
const FILE_HEADER: usize = 24;

/// Magic number, nanoseconds a tick, and length of a record's header.
const VARIANTS: [(u32, u64, usize); 3] = [
    (MICROSECOND_MAGIC, 1000, 16),
    (0xa1b2_3c4d, 1, 16),
    // Kuznetzov's variant, which some home routers still write.
    (0xa1b2_cd34, 1000, 24),
];

pub(super) struct File {
    order: ByteOrder,
    nanos_per_tick: u64,
    record_header: usize,
    snap_len: usize,
    link: LinkType,
}

impl File {
    pub(super) fn read(input: &mut Input) -> Result<File, Fault> {
        let magic = input.peek(4)?;
        let variant = ByteOrder::BOTH.into_iter().find_map(|order| {
            VARIANTS.iter().find(|variant| variant.0 == order.u32(magic, 0)).map(|v| (order, *v))
        });
        let Some((order, (_, nanos_per_tick, record_header))) = variant else {
            let start = magic[..magic.len().min(8)].escape_ascii();
            return Err(Fault::Bad(format!("not a pcap or pcapng capture: it starts \"{start}\"")));
        };
        let header = need(input, FILE_HEADER)?;
        let version = order.u16(header, 4);
        if version != 2 {
            return Err(Fault::Bad(format!("pcap version {version} is not supported, only 2")));
        }
        let snap_len = order.u32(header, 16) as usize;
        // The upper bits tell of a frame check sequence, which the router takes for padding.
        let link = LinkType::from_number(order.u32(header, 20) as u16);
        input.advance(FILE_HEADER);
        Ok(File { order, nanos_per_tick, record_header, snap_len, link })
    }

    pub(super) fn next_packet(&self, input: &mut Input) -> Result<Option<Found>, Fault> {
        if input.peek(1)?.is_empty() {
            return Ok(None);
        }
        let header = need(input, self.record_header)?;
        let [seconds, ticks, captured, original] =
            [0, 4, 8, 12].map(|at| u64::from(self.order.u32(header, at)));
        let captured = captured as usize;
        // Some writers overrun a small snap length, so only a length beyond both shows damage.
        if captured > self.snap_len.max(USUAL_SNAP_LEN) {
            return Err(Fault::Bad(format!(
                "a record of {captured} bytes is over the snap length of {}; the file is damaged",
                self.snap_len
            )));
        }
        let record_len = self.record_header.saturating_add(captured);
        need(input, record_len)?;
        Ok(Some(Found {
            record_len,
            data: self.record_header..record_len,
            time: Time::from_nanos(seconds * 1_000_000_000 + ticks * self.nanos_per_tick),
            link: self.link,
            interface: 0,
            original_len: original as usize,
        }))
    }
}
