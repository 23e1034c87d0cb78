//! Child processes that cannot hang a test or outlive it.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use super::{Dir, poll};

/// What a finished command left.
#[derive(Debug)]
pub(crate) struct Ran {
    command: String,
    /// None if a signal ended it.
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Ran {
    pub(crate) fn succeeded(&self) -> bool {
        self.code == Some(0)
    }

    /// Asserts the exit status.
    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Ran {
        let Ran { command, stdout, stderr, .. } = &self;
        assert_eq!(self.code, Some(code), "{command}\n--- stdout\n{stdout}--- stderr\n{stderr}");
        self
    }

    /// Asserts success and gives the standard output.
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        self.exits(0).stdout
    }

    /// Asserts the exit status and gives the standard error.
    #[track_caller]
    pub(crate) fn fails(self, code: i32) -> String {
        self.exits(code).stderr
    }

    /// Asserts success and parses the standard output.
    #[track_caller]
    pub(crate) fn json(self) -> serde_json::Value {
        let text = self.ok();
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("{error} in:\n{text}"))
    }
}

pub(crate) trait Run {
    /// Starts the command in the background, with `input` as its standard input.
    fn start_with(&mut self, input: &[u8]) -> Process;

    fn start(&mut self) -> Process {
        self.start_with(&[])
    }

    #[track_caller]
    fn run(&mut self) -> Ran {
        self.start().wait()
    }
}

impl Run for Command {
    fn start_with(&mut self, input: &[u8]) -> Process {
        let (files, command) = (Dir::new(), format!("{self:?}"));
        self.stdin(File::open(files.write("stdin", input)).unwrap());
        self.stdout(File::create(files.join("stdout")).unwrap());
        self.stderr(File::create(files.join("stderr")).unwrap());
        // SAFETY: `prctl` is one system call, which is safe between fork and exec.
        unsafe {
            self.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
                Ok(())
            });
        }
        let child = self.spawn().unwrap_or_else(|error| panic!("cannot run {command}: {error}"));
        Process { child, command, files }
    }
}

/// Killed on drop, or when the thread that started it ends. Shows its output if the test fails.
pub(crate) struct Process {
    child: Child,
    command: String,
    files: Dir,
}

impl Process {
    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn stdout(&self) -> String {
        self.files.read("stdout")
    }

    pub(crate) fn stderr(&self) -> String {
        self.files.read("stderr")
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits until either stream holds `text`.
    #[track_caller]
    pub(crate) fn wait_for_output(&mut self, text: &str) {
        let printed = poll(|| {
            let running = self.is_running();
            let printed = self.stderr().contains(text) || self.stdout().contains(text);
            (printed || !running).then_some(printed)
        });
        assert_eq!(printed, Some(true), "{} did not print {text:?}", self.command);
    }

    pub(crate) fn signal(&mut self, signal: i32) {
        if self.is_running() {
            // SAFETY: the child has not been reaped, so the id is still its own.
            unsafe { libc::kill(self.id() as i32, signal) };
        }
    }

    #[track_caller]
    pub(crate) fn wait(&mut self) -> Ran {
        let Some(status) = poll(|| self.child.try_wait().unwrap()) else {
            panic!("{} did not end", self.command)
        };
        let command = self.command.clone();
        Ran { command, code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }

    /// Sends SIGTERM and waits.
    #[track_caller]
    pub(crate) fn stop(&mut self) -> Ran {
        self.signal(libc::SIGTERM);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(libc::SIGKILL);
        let status = self.child.wait();
        if std::thread::panicking() {
            let output = self.stdout() + &self.stderr();
            let tail = &output[output.floor_char_boundary(output.len().saturating_sub(8000))..];
            eprintln!("--- {} ({status:?})\n{tail}", self.command);
        }
    }
}
