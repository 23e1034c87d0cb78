//! What the system tests share. Tests run in parallel, so nothing here uses a fixed name.

mod dir;
mod frr;
mod lab;
mod namespace;
mod port;
mod process;
mod router;

use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use catenet_testing::{have_root, test_data};
pub(crate) use dir::Dir;
pub(crate) use frr::FrrDaemons;
pub(crate) use lab::Lab;
pub(crate) use namespace::Namespace;
pub(crate) use port::port_request;
pub(crate) use process::{Process, Run};
pub(crate) use router::Router;

pub(crate) const CATENET: &str = env!("CARGO_BIN_EXE_catenet");

/// Long enough for a loaded machine. Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// The program under test, in the test's own network namespace.
pub(crate) fn catenet(args: &[&str]) -> Command {
    let mut command = Command::new(CATENET);
    command.args(args);
    command
}

/// Polls until `probe` gives a value, or gives none after [`PATIENCE`].
fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let (start, mut pause) = (Instant::now(), Duration::from_millis(2));
    loop {
        let value = probe();
        if value.is_some() || start.elapsed() > PATIENCE {
            return value;
        }
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(50));
    }
}

#[track_caller]
pub(crate) fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    let Some(value) = poll(probe) else { panic!("gave up waiting for {what}") };
    value
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}
