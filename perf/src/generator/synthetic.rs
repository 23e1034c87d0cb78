//! A port with no device, for measuring the generator itself.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::port::{Port, Receiver, Transmitter};

/// What the port does with the frames that it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Synthetic {
    Discard,
    /// Hands them back to the receiver.
    Loopback,
}

impl Synthetic {
    pub(super) fn port(self) -> Port {
        let cable = Cable::default();
        let transmitter: Box<dyn Transmitter> = match self {
            Synthetic::Discard => Box::new(Sink),
            Synthetic::Loopback => Box::new(cable.clone()),
        };
        Port {
            mac: None,
            receivers: vec![Box::new(cable)],
            transmitters: vec![transmitter],
            device: Arc::new(()),
            description: "synthetic".to_owned(),
            ..Port::default()
        }
    }
}

struct Sink;

impl Transmitter for Sink {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        cache.free_all(burst);
    }
}

/// Holds one burst.
#[derive(Clone, Default)]
struct Cable(Arc<Mutex<Burst>>);

impl Cable {
    fn held(&self) -> MutexGuard<'_, Burst> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Transmitter for Cable {
    fn transmit(&mut self, burst: &mut Burst, _: &mut Cache) {
        let mut held = self.held();
        if held.is_empty() {
            std::mem::swap(&mut *held, burst);
        }
    }
}

impl Receiver for Cable {
    fn receive(&mut self, burst: &mut Burst, _: &mut Cache) {
        let mut held = self.held();
        if !held.is_empty() {
            std::mem::swap(&mut *held, burst);
        }
    }
}
