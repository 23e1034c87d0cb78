//! The router's end of one answer.

use std::io::{self, Write};
use std::time::Duration;

use serde::Serialize;
use socket2::Socket;

use super::protocol::{Error, MAX_FRAME_BYTES, frame, kind};
use super::readable;

/// What is written to it reaches the client's standard output.
pub(crate) struct Reply<'a> {
    client: &'a Socket,
    unsent: Vec<u8>,
    pub(crate) json: bool,
}

impl<'a> Reply<'a> {
    pub(crate) fn new(client: &'a Socket, json: bool) -> Reply<'a> {
        Reply { client, unsent: Vec::new(), json }
    }

    /// Writes `value` as JSON, or as `text` shows it.
    pub(crate) fn report<T: Serialize + ?Sized>(
        &mut self,
        value: &T,
        text: impl FnOnce(&T) -> String,
    ) -> Result<(), Error> {
        let shown = if self.json { serde_json::to_string_pretty(value)? } else { text(value) };
        Ok(writeln!(self, "{}", shown.trim_end())?)
    }

    /// Shows the client that the router is alive, before an answer that may be slow to start.
    pub(crate) fn begin(&mut self) -> io::Result<()> {
        self.send(kind::OUTPUT, &[])
    }

    /// A line for the client's standard error.
    pub(crate) fn note(&mut self, text: &str) -> io::Result<()> {
        self.flush()?;
        self.send(kind::NOTE, text.as_bytes())
    }

    /// Sends what is written and waits. Gives false, at once, if the answer should finish: the
    /// client has asked or gone, or the router is stopping.
    pub(crate) fn pause(&mut self, time: Duration) -> io::Result<bool> {
        self.flush()?;
        Ok(!readable(self.client, time))
    }

    pub(crate) fn finish(mut self, outcome: Result<(), Error>) -> io::Result<()> {
        let (kind, message) = match outcome {
            Ok(()) => (kind::DONE, String::new()),
            Err(Error::Input(message)) => (kind::BAD_INPUT, message),
            Err(Error::Failed(message)) => (kind::FAILED, message),
            Err(Error::Output(cause)) => return Err(cause),
        };
        self.flush()?;
        self.send(kind, message.as_bytes())
    }

    fn send(&mut self, kind: u8, body: &[u8]) -> io::Result<()> {
        self.client.write_all(&frame(kind, body))
    }
}

impl Write for Reply<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unsent.extend_from_slice(bytes);
        if self.unsent.len() >= MAX_FRAME_BYTES / 2 {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let unsent = std::mem::take(&mut self.unsent);
        unsent.chunks(MAX_FRAME_BYTES).try_for_each(|chunk| self.send(kind::OUTPUT, chunk))
    }
}
