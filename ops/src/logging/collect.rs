//! Keeping the warnings that a piece of work logs, for whoever asked for that work.

use std::cell::RefCell;

/// A configuration may have a warning for each of thousands of things.
const MAX_WARNINGS: usize = 1000;

thread_local! {
    static COLLECTED: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Also gives what this thread warned of meanwhile, whatever the log's level and rate limit.
pub fn with_warnings<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    COLLECTED.set(Some(Vec::new()));
    let outcome = work();
    (outcome, COLLECTED.take().unwrap_or_default())
}

pub(super) fn offer(record: &log::Record<'_>) {
    // A thread that is ending may log after its locals have gone.
    let _ = COLLECTED.try_with(|collected| {
        if let Some(warnings) = &mut *collected.borrow_mut()
            && record.level() == log::Level::Warn
        {
            match warnings.len() {
                ..MAX_WARNINGS => warnings.push(record.args().to_string()),
                MAX_WARNINGS => warnings.push("further warnings are left out".into()),
                _ => {}
            }
        }
    });
}
