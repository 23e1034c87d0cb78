//! The progress line of a long run.

use catenet_dataplane::printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar on a terminal. Elsewhere, as in a CI job, each new stage is a line of the log.
pub(crate) struct Progress(ProgressBar);

impl Progress {
    pub(crate) fn new(steps: usize) -> Progress {
        let style = ProgressStyle::with_template("{bar:24} {elapsed:>3} {wide_msg}")
            .expect("the template is valid");
        let bar = ProgressBar::new(steps as u64).with_style(style);
        Progress(bar.with_finish(ProgressFinish::AndClear))
    }

    #[cfg(test)]
    pub(crate) fn hidden() -> Progress {
        Progress(ProgressBar::hidden())
    }

    /// Begins the stage that follows `done` finished steps.
    pub(crate) fn stage(&self, done: usize, what: &str) {
        if self.0.is_hidden() {
            log::info!("{}", printable(what));
        }
        self.update(done, what);
    }

    /// The same for what is too frequent to log.
    pub(crate) fn update(&self, done: usize, what: &str) {
        self.0.set_position(done as u64);
        self.0.set_message(printable(what));
    }
}
