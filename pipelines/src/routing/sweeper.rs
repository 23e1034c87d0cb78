//! The thread that moves routes to their fall-backs, so that whoever reports a failure need not.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::{Mutex, MutexGuard};

use super::Routing;

/// Without one, each change to [`Routing`] is carried through before it returns.
pub struct Sweeper {
    routing: Arc<Mutex<Routing>>,
    thread: Option<JoinHandle<()>>,
}

impl Sweeper {
    pub fn start(routing: Arc<Mutex<Routing>>) -> io::Result<Sweeper> {
        let (shared, mut locked) = (routing.clone(), routing.lock());
        let thread = thread::Builder::new().name("sweeper".into()).spawn(move || run(&shared))?;
        locked.sweeper = Some(thread.thread().clone());
        drop(locked);
        Ok(Sweeper { routing, thread: Some(thread) })
    }
}

fn run(routing: &Mutex<Routing>) {
    let mut routing = routing.lock();
    while routing.sweeper.is_some() {
        if routing.rib.is_settled() {
            MutexGuard::unlocked(&mut routing, thread::park);
        } else {
            routing.rib.settle_some();
            MutexGuard::bump(&mut routing);
        }
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        self.routing.lock().sweeper = None;
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            // A panic there has been reported already.
            let _ = thread.join();
        }
    }
}
