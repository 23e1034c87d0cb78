//! The RIB's own thread. It takes the slow core's updates, publishes its snapshots, and moves
//! routes to their fall-backs, so that whoever reports a failure need not.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::Routing;

/// Snapshots are made whole, so a stream of changes shares them.
const PUBLISH_GAP: Duration = Duration::from_millis(50);

/// Without one, each change to [`Routing`] is carried through before it returns.
pub(crate) struct RibThread {
    routing: Arc<Mutex<Routing>>,
    thread: Option<JoinHandle<()>>,
}

impl RibThread {
    pub(crate) fn start(routing: Arc<Mutex<Routing>>) -> io::Result<RibThread> {
        let (shared, mut locked) = (routing.clone(), routing.lock());
        let thread = thread::Builder::new().name("rib".into()).spawn(move || run(&shared))?;
        let known = locked.server.updates.rib_thread.set(thread.thread().clone());
        known.expect("a RIB has one thread in its life");
        locked.has_thread = true;
        drop(locked);
        Ok(RibThread { routing, thread: Some(thread) })
    }
}

fn run(routing: &Mutex<Routing>) {
    let mut routing = routing.lock();
    let mut next_publish = Instant::now();
    while routing.has_thread {
        routing.take_updates();
        if !routing.is_published() && Instant::now() >= next_publish {
            routing.publish();
            next_publish = Instant::now() + PUBLISH_GAP;
        }
        if !routing.rib.is_settled() {
            routing.rib.settle_some();
            MutexGuard::bump(&mut routing);
        } else if routing.is_published() {
            MutexGuard::unlocked_fair(&mut routing, thread::park);
        } else {
            let rest = next_publish.saturating_duration_since(Instant::now());
            MutexGuard::unlocked_fair(&mut routing, || thread::park_timeout(rest));
        }
    }
}

impl Drop for RibThread {
    fn drop(&mut self) {
        self.routing.lock().has_thread = false;
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            // A panic there has been reported already.
            let _ = thread.join();
        }
    }
}
