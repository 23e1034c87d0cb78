//! Tells first arrivals from duplicates, exactly and in bounded memory.

use std::collections::VecDeque;
use std::ops::Range;

/// Beyond this the oldest gap is forgotten, and a frame of it stays lost if it still comes.
const MAX_GAPS: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    InOrder,
    /// After one with a higher number (RFC 4737 3.3).
    Reordered,
    Duplicate,
    TooLate,
}

pub(super) struct Sequence {
    /// One more than the highest number seen.
    next: u64,
    /// What has not come, in order.
    gaps: VecDeque<Range<u64>>,
    forgotten_below: u64,
}

impl Sequence {
    pub(super) fn new() -> Sequence {
        Sequence { next: 0, gaps: VecDeque::with_capacity(MAX_GAPS), forgotten_below: 0 }
    }

    pub(super) fn expected(&self) -> u64 {
        self.next
    }

    /// Accepts the `count` frames that were expected next.
    pub(super) fn advance(&mut self, count: u64) {
        self.next += count;
    }

    pub(super) fn accept(&mut self, number: u64) -> Arrival {
        if number >= self.next {
            self.insert_gap(self.gaps.len(), self.next..number);
            self.next = number + 1;
            return Arrival::InOrder;
        }
        let index = self.gaps.partition_point(|gap| gap.end <= number);
        match self.gaps.get_mut(index).filter(|gap| gap.contains(&number)) {
            Some(gap) => {
                let before = std::mem::replace(&mut gap.start, number + 1)..number;
                if gap.is_empty() {
                    self.gaps.remove(index);
                }
                self.insert_gap(index, before);
                Arrival::Reordered
            }
            None if number < self.forgotten_below => Arrival::TooLate,
            None => Arrival::Duplicate,
        }
    }

    fn insert_gap(&mut self, index: usize, gap: Range<u64>) {
        if gap.is_empty() {
            return;
        }
        self.gaps.insert(index, gap);
        if self.gaps.len() == MAX_GAPS
            && let Some(oldest) = self.gaps.pop_front()
        {
            self.forgotten_below = oldest.end;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    proptest::proptest! {
        #[test]
        fn it_agrees_with_a_set_of_all_that_came(numbers in proptest::collection::vec(0..60u64, 0..120)) {
            let (mut sequence, mut seen) = (Sequence::new(), BTreeSet::new());
            for number in numbers {
                let expected = match (seen.insert(number), seen.last() == Some(&number)) {
                    (false, _) => Arrival::Duplicate,
                    (true, true) => Arrival::InOrder,
                    (true, false) => Arrival::Reordered,
                };
                assert_eq!(sequence.accept(number), expected);
            }
        }
    }

    #[test]
    fn endless_loss_takes_bounded_memory() {
        let mut sequence = Sequence::new();
        for number in (1..4 * MAX_GAPS as u64).step_by(2) {
            sequence.accept(number);
        }
        assert!(sequence.gaps.len() < MAX_GAPS);
        assert_eq!(sequence.accept(0), Arrival::TooLate);
        assert_eq!(sequence.accept(4 * MAX_GAPS as u64 - 2), Arrival::Reordered);
    }
}
