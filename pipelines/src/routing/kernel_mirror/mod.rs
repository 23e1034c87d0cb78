//! Mirrors a Linux routing table into the RIB, so that BIRD or FRR can drive the router.

mod edit;
mod follower;
mod omissions;
mod translate;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use catenet_control::rib::{RouteSet, Source};
use parking_lot::Mutex;

use crate::Config;
use crate::routing::{self, Routing};
use follower::Follower;
use translate::MirrorConfig;

/// Idle without `[kernel]`.
pub(crate) struct Service {
    routing: Arc<Mutex<Routing>>,
    running: Option<Running>,
}

struct Running {
    settings: MirrorConfig,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Service {
    pub(crate) fn start(config: &Config, routing: Arc<Mutex<Routing>>) -> Result<Service, String> {
        let mut service = Service { routing, running: None };
        service.reconfigure(config)?;
        Ok(service)
    }

    /// The mirrored routes stay in force until the new table has been read.
    pub(crate) fn reconfigure(&mut self, config: &Config) -> Result<(), String> {
        let settings = MirrorConfig::of(config);
        if settings.as_ref() == self.running.as_ref().map(|running| &running.settings) {
            return Ok(());
        }
        let Some(settings) = settings else {
            self.running = None;
            let emptied = routing::replace(&self.routing, Source::Kernel, RouteSet::default());
            return emptied.map_err(|error| error.to_string());
        };
        let failed =
            |error| format!("cannot mirror kernel table {}: {error}", settings.kernel.table);
        let follower = Follower::open(settings.clone(), self.routing.clone()).map_err(failed)?;
        self.running = None;
        let stop = Arc::new(AtomicBool::new(false));
        let (builder, stopped) =
            (thread::Builder::new().name("kernel-mirror".into()), stop.clone());
        let thread = builder.spawn(move || follower.run(&stopped)).map_err(failed)?;
        self.running = Some(Running { settings, stop, thread: Some(thread) });
        Ok(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        // A panic there has been reported already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
