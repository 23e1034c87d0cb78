//! Reading pcapng: sections, their interfaces, and the three kinds of packet block.

use super::LinkType;
use super::reader::{ByteOrder, Fault, Found, need};
use crate::Time;
use crate::input::Input;

pub(super) const SECTION_HEADER: u32 = 0x0a0d_0d0a;
pub(super) const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
pub(super) const ENHANCED_PACKET: u32 = 6;
pub(super) const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

pub(super) const END_OF_OPTIONS: u16 = 0;
pub(super) const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

const MAX_INTERFACES: usize = 65_536;
const SECOND: u128 = 1_000_000_000;

pub(super) struct Section {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// A simple packet block has no time, so it gets that of the packet before.
    last_time: Time,
}

struct Interface {
    link: LinkType,
    snap_len: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Section {
    pub(super) fn read(input: &mut Input) -> Result<Section, Fault> {
        let head = need(input, 12)?;
        let order = ByteOrder::BOTH.into_iter().find(|o| o.u32(head, 8) == BYTE_ORDER_MAGIC);
        let order = order.ok_or_else(|| damaged("a section header has no byte-order mark"))?;
        let block = whole_block(input, order)?;
        let (length, version) = (block.len(), order.u16(block, 12));
        if version != 1 {
            return Err(Fault::Bad(format!("pcapng version {version} is not supported, only 1")));
        }
        input.advance(length);
        Ok(Section { order, interfaces: Vec::new(), last_time: Time::ZERO })
    }

    pub(super) fn next_packet(&mut self, input: &mut Input) -> Result<Option<Found>, Fault> {
        while !input.peek(1)?.is_empty() {
            let kind = self.order.u32(need(input, 4)?, 0);
            if kind == SECTION_HEADER {
                *self = Section { last_time: self.last_time, ..Section::read(input)? };
                continue;
            }
            let block = whole_block(input, self.order)?;
            match kind {
                ENHANCED_PACKET => return self.packet(block, self.order.u32(block, 8)).map(Some),
                OLD_PACKET => return self.packet(block, self.order.u16(block, 8).into()).map(Some),
                SIMPLE_PACKET => return self.simple_packet(block).map(Some),
                INTERFACE => self.add_interface(block)?,
                _ => {}
            }
            let length = block.len();
            input.advance(length);
        }
        Ok(None)
    }

    fn add_interface(&mut self, block: &[u8]) -> Result<(), Fault> {
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(Fault::Bad(format!("over the limit of {MAX_INTERFACES} interfaces")));
        }
        let order = self.order;
        let mut interface = Interface {
            link: LinkType::from_number(order.u16(block, 8)),
            snap_len: order.u32(block, 12) as usize,
            ticks_per_second: 1_000_000,
            offset_seconds: 0,
        };
        let mut options = &block[16..block.len() - 4];
        while order.u16(options, 0) != END_OF_OPTIONS {
            let end = 4 + usize::from(order.u16(options, 2));
            let value =
                options.get(4..end).ok_or_else(|| damaged("an option overruns its block"))?;
            match (order.u16(options, 0), value) {
                (TIME_RESOLUTION, &[power]) => {
                    let base: u128 = if power & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((power & 0x7f).into());
                }
                (TIME_OFFSET, _) => interface.offset_seconds = order.i64(value, 0),
                _ => {}
            }
            options = options.get(end.next_multiple_of(4)..).unwrap_or_default();
        }
        self.interfaces.push(interface);
        Ok(())
    }

    fn interface(&self, number: u32) -> Result<&Interface, Fault> {
        let undeclared = || damaged(&format!("a packet is on the undeclared interface {number}"));
        self.interfaces.get(number as usize).ok_or_else(undeclared)
    }

    fn packet(&mut self, block: &[u8], number: u32) -> Result<Found, Fault> {
        let [high, low, captured, original] = [12, 16, 20, 24].map(|at| self.order.u32(block, at));
        if captured as usize > block.len() - 32 {
            return Err(damaged(&format!("a packet of {captured} bytes overruns its block")));
        }
        let interface = self.interface(number)?;
        let found = Found {
            record_len: block.len(),
            data: 28..28 + captured as usize,
            time: interface.time(u64::from(high) << 32 | u64::from(low)),
            link: interface.link,
            interface: number,
            original_len: original as usize,
        };
        self.last_time = found.time;
        Ok(found)
    }

    fn simple_packet(&self, block: &[u8]) -> Result<Found, Fault> {
        let interface = self.interface(0)?;
        let original_len = self.order.u32(block, 8) as usize;
        let snap_len = if interface.snap_len == 0 { usize::MAX } else { interface.snap_len };
        Ok(Found {
            record_len: block.len(),
            data: 12..12 + original_len.min(snap_len).min(block.len() - 16),
            time: self.last_time,
            link: interface.link,
            interface: 0,
            original_len,
        })
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Time {
        let nanos = (u128::from(ticks) * SECOND / self.ticks_per_second)
            .saturating_add_signed(i128::from(self.offset_seconds) * SECOND as i128);
        Time::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
    }
}

/// The next block, not yet consumed, known to be long enough for the fixed fields of its kind.
fn whole_block(input: &mut Input, order: ByteOrder) -> Result<&[u8], Fault> {
    let head = need(input, 8)?;
    let length = order.u32(head, 4) as usize;
    let shortest = match order.u32(head, 0) {
        ENHANCED_PACKET | OLD_PACKET => 32,
        SECTION_HEADER => 28,
        INTERFACE => 20,
        SIMPLE_PACKET => 16,
        _ => 12,
    };
    if length < shortest || !length.is_multiple_of(4) {
        return Err(damaged(&format!("a block has the impossible length {length}")));
    }
    let block = need(input, length)?;
    if order.u32(block, length - 4) as usize != length {
        return Err(damaged("the lengths at the two ends of a block differ"));
    }
    Ok(block)
}

fn damaged(cause: &str) -> Fault {
    Fault::Bad(format!("{cause}; the file is damaged"))
}
