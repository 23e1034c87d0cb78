//! Two benchmark processes that are up together and take turns, a sample at a time.
//!
//! A shared machine's speed changes within milliseconds, so samples must lie that close to be
//! compared. A process ends its turn by stopping itself, which also stills its polling workers.

use std::io::{self, Read};
use std::process::{Child, Command, Output, Stdio};
use std::thread::{self, JoinHandle};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions};

/// The benchmark's side: waits until the other process has had its turn.
pub(crate) fn pass_turn() -> io::Result<()> {
    // Nothing else would wake this process if its parent died.
    rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?;
    signal_hook::low_level::raise(signal_hook::consts::SIGSTOP)
}

/// A process that runs only during [`Player::play`]. It is killed if dropped before its end.
pub(super) struct Player {
    child: Child,
    /// Read by threads, so that a full pipe cannot hold up a turn.
    streams: Vec<JoinHandle<Vec<u8>>>,
    playing: bool,
}

impl Player {
    /// Returns once the process has made itself ready and passed, or has ended.
    pub(super) fn start(command: &mut Command) -> io::Result<Player> {
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let streams = [child.stdout.take().map(read_all), child.stderr.take().map(read_all)];
        let mut player =
            Player { child, streams: streams.into_iter().flatten().collect(), playing: true };
        player.await_pass()?;
        Ok(player)
    }

    /// Gives it one turn, and says whether it wants another.
    pub(super) fn play(&mut self) -> io::Result<bool> {
        if self.playing {
            rustix::process::kill_process(Pid::from_child(&self.child), Signal::CONT)?;
            self.await_pass()?;
        }
        Ok(self.playing)
    }

    fn await_pass(&mut self) -> io::Result<()> {
        // An ended process is left for `Child` to reap.
        let options = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        let wait = || rustix::process::waitid(WaitId::Pid(Pid::from_child(&self.child)), options);
        self.playing = rustix::io::retry_on_intr(wait)?.is_some_and(|status| status.stopped());
        Ok(())
    }

    /// Lets it run to its end.
    pub(super) fn finish(mut self) -> io::Result<Output> {
        while self.play()? {}
        let status = self.child.wait()?;
        let mut next = || self.streams.pop().and_then(|it| it.join().ok()).unwrap_or_default();
        let (stderr, stdout) = (next(), next());
        Ok(Output { status, stdout, stderr })
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        // Both do nothing to a process that has been reaped.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn read_all(mut stream: impl Read + Send + 'static) -> JoinHandle<Vec<u8>> {
    thread::spawn(move || {
        let mut bytes = Vec::new();
        // What was read before a failure is still the best account of it.
        let _ = stream.read_to_end(&mut bytes);
        bytes
    })
}
