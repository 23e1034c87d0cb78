//! Quiescent-state reclamation: tells the writer when no reader can still hold what it unlinked.

#[cfg(not(all(test, loom)))]
use std::sync::atomic::{AtomicU64, Ordering, fence};
use std::sync::{Arc, Mutex, PoisonError};

use crossbeam_utils::CachePadded;
#[cfg(all(test, loom))]
use loom::sync::atomic::{AtomicU64, Ordering, fence};

/// A reader's mark while it holds nothing and is not looking.
const OFFLINE: u64 = u64::MAX;

type Mark = Arc<CachePadded<AtomicU64>>;

#[derive(Default)]
pub(super) struct Epochs {
    current: CachePadded<AtomicU64>,
    marks: Mutex<Vec<Mark>>,
}

pub(super) struct Participant(Mark);

impl Epochs {
    pub(super) fn join(&self) -> Participant {
        let mark = Arc::new(CachePadded::new(AtomicU64::new(OFFLINE)));
        let mut marks = self.marks.lock().unwrap_or_else(PoisonError::into_inner);
        marks.retain(|mark| Arc::strong_count(mark) > 1);
        marks.push(mark.clone());
        Participant(mark)
    }

    /// The stamp for what the writer has just unlinked.
    pub(super) fn stamp(&self) -> u64 {
        self.current.load(Ordering::Relaxed)
    }

    /// For a reader: nothing that it has seen is reused while this stays the same, even if it has
    /// let go and come back.
    #[inline]
    pub(super) fn current(&self) -> u64 {
        self.current.load(Ordering::Acquire)
    }

    /// Starts a new epoch. What has a stamp below the result may be reused.
    pub(super) fn advance(&self) -> u64 {
        let current = self.current.fetch_add(1, Ordering::Release) + 1;
        // Pairs with the fence in `pass`: either we see a waking reader, or it sees our unlinking.
        fence(Ordering::SeqCst);
        let marks = self.marks.lock().unwrap_or_else(PoisonError::into_inner);
        marks.iter().map(|mark| mark.load(Ordering::Acquire)).fold(current, u64::min)
    }
}

impl Participant {
    /// Lets go of all that was read before, and may read from here on. While nothing changes this
    /// is two loads from the core's own cache.
    #[inline]
    pub(super) fn pass(&self, epochs: &Epochs) {
        let (mark, current) =
            (self.0.load(Ordering::Relaxed), epochs.current.load(Ordering::Acquire));
        if mark != current {
            self.0.store(current, Ordering::Release);
            if mark == OFFLINE {
                fence(Ordering::SeqCst);
            }
        }
    }

    pub(super) fn offline(&self) {
        self.0.store(OFFLINE, Ordering::Release);
    }
}

impl Drop for Participant {
    fn drop(&mut self) {
        self.offline();
    }
}
