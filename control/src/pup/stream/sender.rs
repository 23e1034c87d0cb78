//! The sending half of a byte stream.

use std::collections::VecDeque;
use std::time::Duration;

use catenet_dataplane::Time;

use super::timer::Patience;
use super::{Item, Path};
use crate::pup::packet::field;
use crate::pup::{Kind, MAX_CONTENTS, Pup};

/// The most bytes that are held, unsent or unacknowledged.
pub(super) const BUFFER: usize = 64 * 1024;
/// The most Pups in flight, however many the receiver offers.
const MAX_FLIGHT: usize = 32;
const PUPS_PER_ACK: usize = 8;
const POSITIVE: u16 = 0x8000;

#[derive(Clone, Copy, Default, PartialEq)]
struct Allocation {
    bytes_per_pup: usize,
    pups: usize,
    bytes: usize,
}

struct Segment {
    item: Item,
    due: bool,
    /// The receiver has said, in a specific acknowledgment, that it has this.
    held: bool,
    /// It has been sent again without waiting for a timeout, which is done only once.
    hastened: bool,
}

impl Segment {
    fn hasten(&mut self) {
        self.due |= !self.held && !std::mem::replace(&mut self.hastened, true);
    }
}

pub(super) struct Sender {
    unsent: VecDeque<u8>,
    /// The IDs of the bytes in `unsent` that are marks.
    marks: VecDeque<u32>,
    flight: VecDeque<Segment>,
    flight_bytes: usize,
    /// The ID of the first unacknowledged byte.
    acknowledged: u32,
    allocation: Allocation,
    /// How many bytes were in flight at the last loss and are still unacknowledged.
    recovering: usize,
    /// Something was sent twice, so a repeated acknowledgment is no sign of loss until more than
    /// this many bytes are acknowledged. Else each needless retransmission would cause the next.
    echoing: Option<usize>,
    /// The ID whose acknowledgment will measure a round trip, and when it was sent.
    timing: Option<(u32, Time)>,
    patience: Patience,
    /// When to retransmit or probe.
    deadline: Time,
    /// Whether the deadline is for an awaited answer rather than an idle probe.
    waiting: bool,
}

impl Sender {
    pub(super) fn new(id: u32, timeout: Duration) -> Sender {
        Sender {
            unsent: VecDeque::new(),
            marks: VecDeque::new(),
            flight: VecDeque::new(),
            flight_bytes: 0,
            acknowledged: id,
            allocation: Allocation::default(),
            recovering: 0,
            echoing: None,
            timing: None,
            patience: Patience::new(timeout),
            deadline: Time::ZERO,
            waiting: false,
        }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> usize {
        let taken = bytes.len().min(BUFFER - self.unsent.len() - self.flight_bytes);
        self.unsent.extend(&bytes[..taken]);
        taken
    }

    pub(super) fn write_mark(&mut self, mark: u8) -> bool {
        let id = self.next_id().wrapping_add(self.unsent.len() as u32);
        let taken = self.write(&[mark]) == 1;
        self.marks.extend(taken.then_some(id));
        taken
    }

    pub(super) fn is_drained(&self) -> bool {
        self.unsent.is_empty() && self.flight.is_empty()
    }

    pub(super) fn deadline(&self) -> Time {
        self.deadline
    }

    pub(super) fn receive_ack(&mut self, now: Time, ack: &Pup) {
        let Some((block, specifics)) = ack.contents.split_first_chunk::<6>() else { return };
        // An ID behind the last one is a delayed duplicate, and wraps round to a huge advance.
        let advance = ack.id.wrapping_sub(self.acknowledged) as usize;
        if advance > self.flight_bytes {
            return;
        }
        let word = |at| usize::from(u16::from_be_bytes(field(block, at)));
        let allocation = Allocation { bytes_per_pup: word(0), pups: word(2), bytes: word(4) };
        let repeated = advance == 0 && allocation == self.allocation;
        self.allocation = allocation;
        let covers = |id: u32| id.wrapping_sub(self.acknowledged) as usize <= advance;
        if let Some((_, sent)) = self.timing.take_if(|(id, _)| covers(*id)) {
            self.patience.measured(now - sent);
        }
        self.release(advance);
        specifics.as_chunks().0.iter().for_each(|block| self.apply_specific(block));
        if repeated && self.recovering == 0 && self.echoing.is_none() {
            self.recovering = self.flight_bytes;
        }
        if let Some(first) = self.flight.front_mut().filter(|_| self.recovering > 0) {
            first.hasten();
            self.timing = None;
        }
        if advance > 0 || self.is_drained() {
            self.patience.progressed();
            self.waiting = !self.is_drained();
            self.deadline =
                now + if self.waiting { self.patience.span() } else { self.patience.idle_span() };
        }
    }

    fn release(&mut self, mut count: usize) {
        self.acknowledged = self.acknowledged.wrapping_add(count as u32);
        self.flight_bytes -= count;
        self.recovering = self.recovering.saturating_sub(count);
        self.echoing = self.echoing.and_then(|bytes| bytes.checked_sub(count));
        while let Some(whole) = self.flight.pop_front_if(|first| first.item.bytes().len() <= count)
        {
            count -= whole.item.bytes().len();
        }
        if let Some(part) = self.flight.front_mut() {
            part.item.skip(count);
        }
    }

    fn apply_specific(&mut self, block: &[u8; 6]) {
        let head = u16::from_be_bytes(field(block, 0));
        let from = u32::from_be_bytes(field(block, 2)).wrapping_sub(self.acknowledged);
        let from = i64::from(from.cast_signed());
        let to = from + i64::from(head & !POSITIVE);
        let mut start = 0;
        for segment in &mut self.flight {
            let end = start + segment.item.bytes().len() as i64;
            if head & POSITIVE != 0 {
                segment.held |= from <= start && end <= to;
            } else if from.max(start) < to.min(end) {
                segment.hasten();
                self.timing = None;
            }
            start = end;
        }
    }

    pub(super) fn transmit(&mut self, now: Time, path: Path, out: &mut Vec<Pup>) {
        let expired = now >= self.deadline;
        let overdue = expired && self.waiting;
        if overdue {
            self.time_out();
        }
        let repeats = expired || self.flight.iter().any(|segment| segment.due);
        let was_empty = self.flight.is_empty();
        while let Some(item) = self.next_item() {
            self.flight_bytes += item.bytes().len();
            self.flight.push_back(Segment { item, due: true, held: false, hastened: false });
        }
        if repeats {
            self.echoing = Some(self.flight_bytes);
        }
        let before = out.len();
        self.send_due(path, out);
        if expired && self.flight.is_empty() {
            // Asks for an allocation, and shows that both ends are alive.
            out.push(path.pup(Kind::A_DATA, self.acknowledged, Vec::new()));
        }
        if out.len() > before && !overdue && self.recovering == 0 {
            self.timing.get_or_insert((self.next_id(), now));
        }
        let started = was_empty && !self.flight.is_empty();
        if expired || started || (!self.waiting && !self.is_drained()) {
            (self.waiting, self.deadline) = (true, now + self.patience.span());
        }
    }

    fn time_out(&mut self) {
        self.patience.timed_out();
        (self.timing, self.recovering) = (None, self.flight_bytes);
        let allowed = self.flight.iter_mut().take(self.allocation.pups.max(1));
        for (index, segment) in allowed.enumerate() {
            // The first goes even if held, since only an answer to it can move the stream on.
            segment.due = index == 0 || !segment.held;
            segment.hastened = index == 0;
        }
    }

    /// Cuts the next Pup's worth from the unsent bytes, if the allocation has room for it.
    fn next_item(&mut self) -> Option<Item> {
        let Allocation { bytes_per_pup, pups, bytes } = self.allocation;
        let to_mark = self.marks.front().map(|id| id.wrapping_sub(self.next_id()) as usize);
        let run = to_mark.map_or(self.unsent.len(), |count| count.max(1));
        let wanted = run.min(bytes_per_pup).min(MAX_CONTENTS);
        let len = wanted.min(bytes.saturating_sub(self.flight_bytes));
        // A sliver of allocation is used only when no acknowledgment is on its way to widen it.
        let sliver = len < wanted && !self.flight.is_empty();
        if len == 0 || sliver || self.flight.len() >= pups.min(MAX_FLIGHT) {
            return None;
        }
        if to_mark == Some(0) {
            self.marks.pop_front();
            return self.unsent.pop_front().map(Item::Mark);
        }
        Some(Item::Data(self.unsent.drain(..len).collect()))
    }

    fn send_due(&mut self, path: Path, out: &mut Vec<Pup>) {
        let mut left = self.flight.iter().filter(|segment| segment.due).count();
        let mut id = self.acknowledged;
        for segment in &mut self.flight {
            if std::mem::take(&mut segment.due) {
                left -= 1;
                let kind = match (&segment.item, left % PUPS_PER_ACK == 0) {
                    (Item::Data(_), false) => Kind::DATA,
                    (Item::Data(_), true) => Kind::A_DATA,
                    (Item::Mark(_), false) => Kind::MARK,
                    (Item::Mark(_), true) => Kind::A_MARK,
                };
                out.push(path.pup(kind, id, segment.item.bytes().to_vec()));
            }
            id = id.wrapping_add(segment.item.bytes().len() as u32);
        }
    }

    fn next_id(&self) -> u32 {
        self.acknowledged.wrapping_add(self.flight_bytes as u32)
    }
}
