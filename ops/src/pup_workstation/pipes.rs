//! A stream's input and output, each on a thread of its own. A pipe may block for any time, and
//! the connection must go on answering meanwhile.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::thread;

use catenet_control::pup::{Connection, Item};
use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use mio::Waker;

const CHUNK: usize = 16 << 10;
const CHUNKS: usize = 4;

pub(super) struct Source {
    chunks: Receiver<io::Result<Vec<u8>>>,
    unwritten: VecDeque<u8>,
    pub(super) bytes: u64,
}

impl Source {
    pub(super) fn new(mut input: impl Read + Send + 'static, waker: Arc<Waker>) -> Source {
        let (sender, chunks) = bounded(CHUNKS);
        thread::spawn(move || {
            let mut buffer = [0; CHUNK];
            loop {
                let chunk = match input.read(&mut buffer) {
                    Ok(0) => break,
                    Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
                    read => read.map(|length| buffer[..length].to_vec()),
                };
                if sender.send(chunk).is_err() {
                    break;
                }
                wake(&waker);
            }
            drop(sender);
            wake(&waker);
        });
        Source { chunks, unwritten: VecDeque::new(), bytes: 0 }
    }

    /// Writes what has been read and fits, and closes the connection at the input's end.
    pub(super) fn feed(&mut self, connection: &mut Connection) -> io::Result<()> {
        loop {
            let taken = connection.write(self.unwritten.make_contiguous());
            self.unwritten.drain(..taken);
            self.bytes += taken as u64;
            if !self.unwritten.is_empty() {
                return Ok(());
            }
            match self.chunks.try_recv() {
                Ok(chunk) => self.unwritten = chunk?.into(),
                Err(TryRecvError::Empty) => return Ok(()),
                Err(TryRecvError::Disconnected) => break,
            }
        }
        connection.close();
        Ok(())
    }
}

pub(super) struct Sink {
    chunks: Sender<Vec<u8>>,
    results: Receiver<io::Result<()>>,
    /// Chunks whose result has not come.
    pending: usize,
    pub(super) bytes: u64,
}

impl Sink {
    pub(super) fn new(mut output: impl Write + Send + 'static, waker: Arc<Waker>) -> Sink {
        let (chunks, to_write) = bounded::<Vec<u8>>(CHUNKS);
        let (written, results) = bounded(CHUNKS);
        thread::spawn(move || {
            for chunk in to_write {
                if written.send(output.write_all(&chunk).and_then(|()| output.flush())).is_err() {
                    break;
                }
                wake(&waker);
            }
        });
        Sink { chunks, results, pending: 0, bytes: 0 }
    }

    /// Passes on what there is room for, and says whether all that has arrived is written.
    pub(super) fn drain(&mut self, connection: &mut Connection) -> io::Result<bool> {
        for result in self.results.try_iter() {
            result?;
            self.pending -= 1;
        }
        if let Some(notice) = connection.take_interrupt() {
            log::info!("Pup interrupt from {}: {notice}", connection.remote());
        }
        while self.pending < CHUNKS {
            match connection.read() {
                Some(Item::Data(chunk)) => {
                    (self.pending, self.bytes) =
                        (self.pending + 1, self.bytes + chunk.len() as u64);
                    self.chunks.send(chunk).map_err(io::Error::other)?;
                }
                Some(Item::Mark(mark)) => log::info!("Pup mark {mark} after {} bytes", self.bytes),
                None => break,
            }
        }
        Ok(self.pending == 0)
    }
}

/// Should it fail, the workstation still looks again when its longest wait is over.
fn wake(waker: &Waker) {
    let _ = waker.wake();
}
