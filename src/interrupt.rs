//! Ctrl-C as a request to finish early, for commands that keep their results so far.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::outcome::{Failure, Outcome};

/// A flag that the first SIGINT or SIGTERM raises. A second one ends the process.
pub(crate) fn watch() -> Outcome<Arc<AtomicBool>> {
    let raised = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, raised.clone()).map_err(Failure::run)?;
        flag::register(signal, raised.clone()).map_err(Failure::run)?;
    }
    Ok(raised)
}
