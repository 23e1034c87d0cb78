//! A process that a benchmark has started, and that does not outlive it.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// For a program to load a very large table on a busy machine.
const PATIENCE: Duration = Duration::from_secs(300);

pub(crate) struct Child {
    name: String,
    pub(super) process: process::Child,
    log: File,
}

impl Child {
    pub(crate) fn start(name: &str, command: &mut Command) -> Result<Child, String> {
        Child::spawn(name, command.stdin(Stdio::null()).stdout(Stdio::null()))
    }

    pub(super) fn start_piped(name: &str, command: &mut Command) -> Result<Child, String> {
        Child::spawn(name, command.stdin(Stdio::piped()).stdout(Stdio::piped()))
    }

    fn spawn(name: &str, command: &mut Command) -> Result<Child, String> {
        let mut spawn = || -> io::Result<Child> {
            let log = tempfile::tempfile()?;
            let process = command.stderr(log.try_clone()?).spawn()?;
            Ok(Child { name: name.to_owned(), process, log })
        };
        spawn().map_err(|cause| format!("cannot run {name}: {cause}"))
    }

    pub(crate) fn id(&self) -> u32 {
        self.process.id()
    }

    /// Waits for it to succeed.
    pub(crate) fn finish(mut self, stop: &AtomicBool) -> Result<(), String> {
        let status = self.poll(stop, Duration::from_millis(20), Child::status)?;
        if status.success() { Ok(()) } else { Err(self.complaint()) }
    }

    /// Waits, while it runs, until `done`.
    pub(crate) fn wait_until(
        &mut self,
        stop: &AtomicBool,
        mut done: impl FnMut() -> bool,
    ) -> Result<(), String> {
        let outcome = |child: &mut Child| match child.status() {
            Some(_) => Some(Err(child.complaint())),
            None => done().then_some(Ok(())),
        };
        self.poll(stop, Duration::from_millis(2), outcome)?
    }

    /// Waits, while it runs, until `words` are among the first that it logs.
    pub(crate) fn wait_to_say(&mut self, words: &str, stop: &AtomicBool) -> Result<(), String> {
        let (log, mut start) = (self.log.try_clone().map_err(|e| e.to_string())?, [0; 4096]);
        self.wait_until(stop, || {
            let len = log.read_at(&mut start, 0).unwrap_or(0);
            String::from_utf8_lossy(&start[..len]).contains(words)
        })
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.process.try_wait().ok().flatten()
    }

    fn poll<T>(
        &mut self,
        stop: &AtomicBool,
        pause: Duration,
        mut probe: impl FnMut(&mut Child) -> Option<T>,
    ) -> Result<T, String> {
        let start = Instant::now();
        while !stop.load(Relaxed) && start.elapsed() < PATIENCE {
            if let Some(found) = probe(self) {
                return Ok(found);
            }
            std::thread::sleep(pause);
        }
        Err(format!("gave up waiting for {} after {} s", self.name, start.elapsed().as_secs()))
    }

    /// Its last words.
    pub(super) fn complaint(&mut self) -> String {
        let mut log = Vec::new();
        // An unreadable log leaves the complaint without detail, and no worse.
        let _ = self.log.rewind().and_then(|()| self.log.read_to_end(&mut log));
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<&str> = log.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        format!("{} failed: {}", self.name, lines[lines.len().saturating_sub(3)..].join(" / "))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // Either fails only if the process has gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
