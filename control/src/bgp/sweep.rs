//! Schedules passes over the whole table. A pass is how a lost session, a new policy or a changed
//! next hop takes effect, a slice at a time, so that no other session waits for it.

use catenet_dataplane::IpPrefix;

use super::FIRST_PREFIX;

#[derive(Clone, Copy)]
pub(super) struct Pass {
    pub(super) next: IpPrefix,
    /// Some peer needs to be offered every best path, changed or not.
    pub(super) offer_all: bool,
}

#[derive(Default)]
pub(super) struct Sweep {
    running: Option<Pass>,
    queued: Option<Pass>,
    finished: u64,
}

impl Sweep {
    /// Asks for a pass that starts after now, and returns its number.
    pub(super) fn request(&mut self, offer_all: bool) -> u64 {
        self.queued.get_or_insert(Pass { next: FIRST_PREFIX, offer_all }).offer_all |= offer_all;
        self.finished + 1 + u64::from(self.running.is_some())
    }

    pub(super) fn is_idle(&self) -> bool {
        self.running.is_none() && self.queued.is_none()
    }

    pub(super) fn has_finished(&self, number: u64) -> bool {
        self.finished >= number
    }

    pub(super) fn current(&mut self) -> Option<Pass> {
        self.running = self.running.or_else(|| self.queued.take());
        self.running
    }

    /// Moves the running pass on to `next`, or ends it.
    pub(super) fn advance(&mut self, next: Option<IpPrefix>) {
        self.running = self.running.zip(next).map(|(pass, next)| Pass { next, ..pass });
        self.finished += u64::from(next.is_none());
    }
}
