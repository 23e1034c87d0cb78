//! TCP streams that never block, and the poller that they share.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::time::Duration;

use catenet_dataplane::Time;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use rustc_hash::FxHashSet;
use socket2::{Domain, Socket, Type};

const WAKER: Token = Token(0);
pub(super) const LISTENERS: Token = Token(1);
const READ_BYTES: usize = 32 << 10;
/// How long a closing stream has to deliver its last bytes.
const LINGER: Duration = Duration::from_secs(1);
const MAX_CLOSING: usize = 1024;

pub(crate) struct Reactor {
    poll: Poll,
    events: Events,
    last_token: usize,
    /// Those that may have become readable or writable during the last wait.
    woken: FxHashSet<Token>,
    /// Some stream has more to do, so the next wait must not sleep.
    busy: bool,
    buffer: Box<[u8]>,
    closing: VecDeque<(Time, Stream)>,
}

impl Reactor {
    pub(super) fn new() -> io::Result<(Reactor, mio::Waker)> {
        let poll = Poll::new()?;
        let waker = mio::Waker::new(poll.registry(), WAKER)?;
        let reactor = Reactor {
            poll,
            events: Events::with_capacity(1024),
            last_token: LISTENERS.0,
            woken: FxHashSet::default(),
            busy: false,
            buffer: vec![0; READ_BYTES].into(),
            closing: VecDeque::new(),
        };
        Ok((reactor, waker))
    }

    pub(super) fn registry(&self) -> &mio::Registry {
        self.poll.registry()
    }

    pub(super) fn woke(&self, token: Token) -> bool {
        self.woken.contains(&token)
    }

    /// Starts connecting, once `prepare` has set the socket's options.
    pub(crate) fn connect(
        &mut self,
        to: SocketAddr,
        prepare: impl FnOnce(&Socket) -> io::Result<()>,
    ) -> io::Result<Stream> {
        let socket = Socket::new(Domain::for_address(to), Type::STREAM.nonblocking(), None)?;
        prepare(&socket)?;
        match socket.connect(&to.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.adopt(TcpStream::from_std(socket.into()), true),
        }
    }

    pub(super) fn adopt(&mut self, mut socket: TcpStream, connecting: bool) -> io::Result<Stream> {
        self.last_token += 1;
        let token = Token(self.last_token);
        socket.set_nodelay(true)?;
        self.registry().register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        let unsent = Vec::new();
        Ok(Stream { socket, token, connecting, readable: false, writable: false, unsent, sent: 0 })
    }

    /// Sends `farewell` and waits for the other end to close. Closing at once with input unread
    /// would send a reset, which can destroy the farewell.
    pub(crate) fn close(&mut self, mut stream: Stream, farewell: &[u8]) {
        if !stream.connecting {
            stream.unsent.extend_from_slice(farewell);
            self.closing.push_back((Time::now() + LINGER, stream));
            self.closing.drain(..self.closing.len().saturating_sub(MAX_CLOSING));
        }
    }

    /// Sleeps until `deadline`, or until there is something to do.
    pub(super) fn wait(&mut self, deadline: Time) {
        self.tend_closing();
        let deadline = self.closing.front().map_or(deadline, |(until, _)| deadline.min(*until));
        let deadline = if std::mem::take(&mut self.busy) { Time::ZERO } else { deadline };
        let timeout = (deadline != Time::NEVER).then(|| deadline - Time::now());
        self.woken.clear();
        // It fails only when a signal interrupts it.
        if self.poll.poll(&mut self.events, timeout).is_ok() {
            self.woken.extend(self.events.iter().map(|event| event.token()));
        }
    }

    /// Returns when every closing stream has closed or run out of time.
    pub(super) fn finish(mut self) {
        self.tend_closing();
        while !self.closing.is_empty() {
            self.wait(Time::now() + Duration::from_millis(10));
        }
    }

    fn tend_closing(&mut self) {
        let (now, mut closing) = (Time::now(), std::mem::take(&mut self.closing));
        closing.retain_mut(|(until, stream)| stream.wind_down(self).is_ok() && now < *until);
        self.closing = closing;
    }
}

/// Readiness is edge-triggered, so its owner must try to read and write after each wait.
pub(crate) struct Stream {
    socket: TcpStream,
    token: Token,
    connecting: bool,
    readable: bool,
    writable: bool,
    unsent: Vec<u8>,
    /// How much of `unsent` has gone after all.
    sent: usize,
}

impl Stream {
    /// Gives the local address once, when a connection that we started has been made.
    pub(crate) fn newly_connected(&mut self, reactor: &Reactor) -> io::Result<Option<SocketAddr>> {
        if !self.connecting || !reactor.woke(self.token) {
            return Ok(None);
        }
        if let Some(error) = self.socket.take_error()? {
            return Err(error);
        }
        match self.socket.peer_addr() {
            Err(error) if error.kind() == ErrorKind::NotConnected => Ok(None),
            other => {
                self.connecting = false;
                other.and_then(|_| self.socket.local_addr()).map(Some)
            }
        }
    }

    /// This turn's bytes, which may be none. The end of the stream is `UnexpectedEof`.
    pub(crate) fn read<'a>(&mut self, reactor: &'a mut Reactor) -> io::Result<&'a [u8]> {
        self.readable |= reactor.woke(self.token);
        if self.connecting || !self.readable {
            return Ok(&[]);
        }
        match self.socket.read(&mut reactor.buffer) {
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            Ok(count) => {
                reactor.busy = true;
                Ok(&reactor.buffer[..count])
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.readable = false;
                Ok(&[])
            }
            Err(error) => Err(error),
        }
    }

    /// Asks `more` for bytes only if all earlier ones have gone. Returns how many it sent.
    pub(crate) fn write(
        &mut self,
        reactor: &mut Reactor,
        more: impl FnOnce(&mut Vec<u8>),
    ) -> io::Result<usize> {
        self.writable |= reactor.woke(self.token);
        if self.connecting || !self.writable {
            return Ok(0);
        }
        if self.sent == self.unsent.len() {
            (self.unsent, self.sent) = (Vec::new(), 0);
            more(&mut self.unsent);
        }
        if self.unsent.is_empty() {
            return Ok(0);
        }
        match self.socket.write(&self.unsent[self.sent..]) {
            Ok(count) => {
                self.sent += count;
                reactor.busy = true;
                Ok(count)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.writable = false;
                Ok(0)
            }
            Err(error) => Err(error),
        }
    }

    /// An error once there is nothing left to wait for.
    fn wind_down(&mut self, reactor: &mut Reactor) -> io::Result<()> {
        // It may have been closed before its first wait.
        (self.readable, self.writable) = (true, true);
        self.write(reactor, |_| {})?;
        if self.sent == self.unsent.len() {
            self.socket.shutdown(Shutdown::Write)?;
        }
        self.read(reactor).map(drop)
    }
}
