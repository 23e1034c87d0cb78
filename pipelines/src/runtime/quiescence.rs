//! Freeing the ids of removed interfaces, once nothing can name them any more.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use catenet_dataplane::InterfaceId;

use super::Handle;
use crate::fast::ring::Consumer;

/// After this a reload goes on with other ids, and the next one looks again.
const PATIENCE: Duration = Duration::from_millis(500);

impl Handle {
    /// Empties `retiring` if the router lets go of them all in time.
    pub(super) fn free_ids(&self, retiring: &mut BTreeSet<InterfaceId>) {
        if !retiring.is_empty() && self.await_quiescence().is_some() {
            for id in std::mem::take(retiring) {
                self.0.counters.iter().for_each(|core| core.clear_interface(id));
            }
        }
    }

    /// Follows the way that an id can take: from the RIB to the workers, through the punt rings to
    /// the slow core, and through the inject ring back.
    fn await_quiescence(&self) -> Option<()> {
        let deadline = Instant::now() + PATIENCE;
        until(deadline, || Some(self.routing().lock().is_settled()))?;
        self.0.workers.iter().try_for_each(|worker| worker.call(|_| ()))?;

        let slow = &self.0.slow;
        let marks: Arc<[u64]> =
            slow.call(|core| core.inbox.rings().map(Consumer::mark).collect())?;
        until(deadline, || {
            let marks = marks.clone();
            slow.call(move |core| {
                core.inbox.rings().zip(&*marks).all(|(ring, mark)| ring.has_passed(*mark))
            })
        })?;
        self.await_injected(deadline)
    }

    /// Sends the last router advertisements of interfaces that the workers are about to forget.
    pub(super) fn cease_advertising(&self, going: Vec<InterfaceId>) {
        if !going.is_empty() {
            self.on_slow_core(move |slow, now, out| slow.cease_advertising(now, &going, out));
            self.await_injected(Instant::now() + PATIENCE);
        }
    }

    /// Until what the slow core has sent so far has been given to the ports.
    fn await_injected(&self, deadline: Instant) -> Option<()> {
        let sender = &self.0.workers[0];
        let mark = sender.call(|worker| worker.injected().map(Consumer::mark))??;
        until(deadline, || sender.call(move |worker| Some(worker.injected()?.has_passed(mark)))?)
    }
}

fn until(deadline: Instant, holds: impl Fn() -> Option<bool>) -> Option<()> {
    while !holds()? {
        (Instant::now() < deadline).then_some(())?;
        std::thread::sleep(Duration::from_millis(1));
    }
    Some(())
}
