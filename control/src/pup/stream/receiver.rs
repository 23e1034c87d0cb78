//! The receiving half of a byte stream.

use std::collections::{BTreeMap, VecDeque};

use super::{Item, Path};
use crate::pup::{Kind, MAX_CONTENTS, Pup};

const WINDOW_PUPS: usize = 32;
/// The most bytes that are held for the reader.
pub(super) const WINDOW: usize = WINDOW_PUPS * MAX_CONTENTS;

pub(super) struct Receiver {
    /// The position of the next byte in order. Its low 32 bits are that byte's ID.
    next: u64,
    ready: VecDeque<Item>,
    ready_bytes: usize,
    /// Pups that came before their turn, by position.
    early: BTreeMap<u64, Item>,
    /// The position up to which the sender has been given space.
    promised: u64,
    ack_due: bool,
}

impl Receiver {
    pub(super) fn new(id: u32) -> Receiver {
        let (ready, early, next) = (VecDeque::new(), BTreeMap::new(), id.into());
        Receiver { next, ready, ready_bytes: 0, early, promised: next, ack_due: false }
    }

    /// Takes a Data, AData, Mark or AMark. Once the stream has ended, it is only acknowledged.
    pub(super) fn receive(&mut self, pup: &Pup, ended: bool) {
        let item = match (pup.kind, &pup.contents[..]) {
            (Kind::DATA | Kind::A_DATA, bytes) => Item::Data(bytes.to_vec()),
            (_, &[mark]) => Item::Mark(mark),
            _ => return,
        };
        self.ack_due |= matches!(pup.kind, Kind::A_DATA | Kind::A_MARK);
        let ahead = pup.id.wrapping_sub(self.next as u32).cast_signed();
        let Some(start) = self.next.checked_add_signed(ahead.into()) else { return };
        let end = start + item.bytes().len() as u64;
        if ended || end <= self.next.max(start) || end > self.edge() {
            return;
        }
        if start <= self.next || self.early.len() < WINDOW_PUPS {
            self.early.insert(start, item);
        }
        while let Some(first) = self.early.first_entry().filter(|first| *first.key() <= self.next) {
            let (start, item) = first.remove_entry();
            self.deliver(item, (self.next - start) as usize);
        }
    }

    fn deliver(&mut self, mut item: Item, already_had: usize) {
        if already_had >= item.bytes().len() {
            return;
        }
        item.skip(already_had);
        self.next += item.bytes().len() as u64;
        self.ready_bytes += item.bytes().len();
        match (self.ready.back_mut(), item) {
            (Some(Item::Data(last)), Item::Data(bytes)) => last.extend_from_slice(&bytes),
            (_, item) => self.ready.push_back(item),
        }
    }

    pub(super) fn read(&mut self) -> Option<Item> {
        let item = self.ready.pop_front()?;
        self.ready_bytes -= item.bytes().len();
        // Offer the freed space unasked, so that a stalled sender need not wait for its next probe.
        self.ack_due |= self.edge() - self.promised >= WINDOW as u64 / 2;
        Some(item)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.ready.is_empty()
    }

    pub(super) fn ack_due(&self) -> bool {
        self.ack_due
    }

    /// The acknowledgment, if one is due. Like the memo's own software, it has no specific ones.
    pub(super) fn transmit(&mut self, path: Path) -> Option<Pup> {
        std::mem::take(&mut self.ack_due).then(|| {
            self.promised = self.edge();
            let bytes = WINDOW - self.ready_bytes;
            let allocation = [MAX_CONTENTS, bytes.div_ceil(MAX_CONTENTS), bytes];
            let contents = allocation.into_iter().flat_map(|word| (word as u16).to_be_bytes());
            path.pup(Kind::ACK, self.next as u32, contents.collect())
        })
    }

    fn edge(&self) -> u64 {
        self.next + (WINDOW - self.ready_bytes) as u64
    }
}
