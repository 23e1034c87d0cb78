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
        let until = |holds: &dyn Fn() -> Option<bool>| {
            while !holds()? {
                (Instant::now() < deadline).then_some(())?;
                std::thread::sleep(Duration::from_millis(1));
            }
            Some(())
        };
        until(&|| Some(self.routing().lock().is_settled()))?;
        self.0.workers.iter().try_for_each(|worker| worker.call(|_| ()))?;

        let (slow, sender) = (&self.0.slow, &self.0.workers[0]);
        let marks: Arc<[u64]> =
            slow.call(|core| core.inbox.rings().map(Consumer::mark).collect())?;
        until(&|| {
            let marks = marks.clone();
            slow.call(move |core| {
                core.inbox.rings().zip(&*marks).all(|(ring, mark)| ring.has_passed(*mark))
            })
        })?;
        let mark = sender.call(|worker| worker.injected().map(Consumer::mark))??;
        until(&|| sender.call(move |worker| Some(worker.injected()?.has_passed(mark)))?)
    }
}
