//! Ctrl-C as a request to finish early, for commands that keep their results so far.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::{flag, low_level};

use crate::outcome::{Failure, Outcome};

/// Signals this soon after the first are the same request: `timeout`, for one, sends two.
const ECHO: Duration = Duration::from_secs(1);

/// A flag that the first SIGINT or SIGTERM raises. A later one ends the process.
pub(crate) fn watch() -> Outcome<Arc<AtomicBool>> {
    let raised = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, raised.clone()).map_err(Failure::run)?;
    }
    end_when_repeated()?;
    Ok(raised)
}

/// Leaves the user a way out of a start or a stop that hangs. Call it once the first signal has
/// a handler.
pub(crate) fn end_when_repeated() -> Outcome {
    let mut signals = Signals::new([SIGINT, SIGTERM]).map_err(Failure::run)?;
    let listen = move || {
        let mut first = None;
        for signal in signals.forever() {
            if first.get_or_insert_with(Instant::now).elapsed() >= ECHO {
                // It fails only for a signal that it does not know.
                let _ = low_level::emulate_default_handler(signal);
            }
        }
    };
    thread::Builder::new().name("signals".to_owned()).spawn(listen).map(drop).map_err(Failure::run)
}
