//! `catenet trace` and `catenet capture` themselves, run against the router under test.

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::AtomicBool;

use catenet_ops::{ControlSocket, Services};
use tempfile::TempDir;

use crate::competitors::Child;
use crate::testbed::topology::NOWHERE;
use crate::testbed::{SMALLEST, Shape, Testbed, Verdict, text};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Watch {
    Trace,
    Capture,
}

impl Watch {
    pub(super) fn command(self) -> &'static str {
        match self {
            Watch::Trace => "trace",
            Watch::Capture => "capture",
        }
    }
}

pub(super) struct Watcher<'a> {
    watch: Watch,
    dir: TempDir,
    stop: &'a AtomicBool,
}

impl<'a> Watcher<'a> {
    pub(super) fn new(watch: Watch, stop: &'a AtomicBool) -> Result<Watcher<'a>, String> {
        Ok(Watcher { watch, dir: tempfile::tempdir().map_err(text)?, stop })
    }

    fn socket(&self) -> PathBuf {
        self.dir.path().join("control.sock")
    }

    /// What the router's configuration must hold.
    pub(super) fn section(&self) -> String {
        format!("[control]\nsocket = {}\n", serde_json::json!(self.socket().to_string_lossy()))
    }

    /// Opens the router's control socket, until the result is dropped.
    pub(super) fn serve(testbed: &Testbed) -> Result<Services, String> {
        Services::start(testbed.handle.clone(), ControlSocket::bind(&testbed.handle.config())?)
    }

    /// Does `work` while the command waits for one packet that is not in the traffic. That packet
    /// is sent afterwards, and by ending the command shows that it was watching all along.
    pub(super) fn during<T>(
        &self,
        testbed: &Testbed,
        work: impl FnOnce() -> Result<T, String>,
    ) -> Result<T, String> {
        let mut command = Command::new(env::current_exe().map_err(text)?);
        command.args([self.watch.command(), "--count=1", "--socket"]).arg(self.socket());
        command.arg(format!("tcp port 179 or host {NOWHERE}"));
        let mut child = Child::start(&format!("catenet {}", self.watch.command()), &mut command)?;
        // Either command says something once its probes are on the cores.
        child.wait_to_say("Ctrl-C ends it", self.stop)?;
        let outcome = work()?;
        child.wait_until(self.stop, || true)?;
        testbed.send([Shape::udp(SMALLEST[0], |ip| ip.ttl = 1).addressed(NOWHERE, Verdict::DROP)]);
        child.finish(self.stop).map(|()| outcome)
    }
}
