//! Counting, and showing to an observer, what becomes of each frame.

use std::sync::Arc;

use catenet_dataplane::{DropReason, InterfaceId};

use crate::fast::counters::CoreCounters;
use crate::fast::observe::{Observer, Step};

/// What became of a frame that was not dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// On its way out, and counted when the device takes or refuses it.
    Forwarded,
    Local,
    /// Given to a neighbour's queue or to reassembly, and counted when it leaves or dies.
    Held,
}

pub(super) struct Accounting {
    pub(super) counters: Arc<CoreCounters>,
    pub(super) observer: Option<Box<dyn Observer>>,
}

impl Accounting {
    pub(super) fn observe(&mut self, step: Step, frame: &[u8]) {
        if let Some(observer) = &mut self.observer {
            observer.see(step, 0, frame);
        }
    }

    /// Counts the end of `frame`, which stands for `frames` received ones if it was reassembled.
    pub(super) fn settle(
        &mut self,
        interface: InterfaceId,
        frame: &[u8],
        frames: u64,
        fate: Result<Fate, DropReason>,
    ) {
        match fate {
            Ok(Fate::Held | Fate::Forwarded) => {}
            Ok(Fate::Local) => {
                self.counters.local.add(frames);
                self.observe(Step::Local, frame);
            }
            Err(reason) => {
                self.counters.dropped(reason).add(frames);
                self.observe(Step::Dropped(interface, reason), frame);
            }
        }
    }
}
