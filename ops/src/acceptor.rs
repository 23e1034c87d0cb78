//! Takes connections for the control socket and the metrics port. One thread gathers requests
//! without ever waiting on a client; only a complete request gets a thread of its own.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::Socket;

pub(super) const MAX_REQUEST_BYTES: usize = 8192;
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
/// Beyond this the oldest incomplete request is refused, so idle connections lock nobody out.
const MAX_INCOMPLETE: usize = 128;
/// For brief answers and for lasting ones, each.
pub(super) const MAX_ANSWERS: usize = 32;
const BRIEF_WRITE_TIMEOUT: Duration = Duration::from_secs(5);
/// The time that answers get to end tidily when the router stops.
const FAREWELL: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(10);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Refusal {
    Malformed(String),
    Oversized,
    Stalled,
    Busy,
}

pub(super) trait Protocol: Send + Sync + 'static {
    type Request: Send;
    const NAME: &str;

    /// Gives none while the request is incomplete.
    fn parse(received: &[u8]) -> Result<Option<Self::Request>, Refusal>;

    /// Whether the answer goes on for as long as the client likes.
    fn lasts(_request: &Self::Request) -> bool {
        false
    }

    fn refusal(why: &Refusal) -> Vec<u8>;

    fn answer(&self, request: Self::Request, client: &Socket);
}

/// Stops on drop.
pub(super) struct Acceptor {
    stop: UnixStream,
    thread: Option<JoinHandle<()>>,
}

impl Acceptor {
    pub(super) fn start<P: Protocol>(listener: Socket, protocol: P) -> io::Result<Acceptor> {
        listener.set_nonblocking(true)?;
        let (stop, stopped) = UnixStream::pair()?;
        let protocol = Arc::new(protocol);
        let clients = Clients { protocol, incomplete: VecDeque::new(), answers: Vec::new() };
        let serve = move || clients.serve(&listener, &stopped);
        let thread = thread::Builder::new().name(P::NAME.into()).spawn(serve)?;
        Ok(Acceptor { stop, thread: Some(thread) })
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        let _ = self.stop.shutdown(Shutdown::Both);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Incomplete {
    client: Socket,
    received: Vec<u8>,
    deadline: Instant,
}

struct Answer {
    client: std::sync::Weak<Socket>,
    lasts: bool,
    thread: JoinHandle<()>,
}

struct Clients<P> {
    protocol: Arc<P>,
    incomplete: VecDeque<Incomplete>,
    answers: Vec<Answer>,
}

impl<P: Protocol> Clients<P> {
    fn serve(mut self, listener: &Socket, stopped: &UnixStream) {
        while self.wait(listener, stopped) {
            for waiting in std::mem::take(&mut self.incomplete) {
                self.advance(waiting);
            }
            self.accept(listener);
        }
        self.end_answers();
    }

    /// Gives false when it is time to stop.
    fn wait(&self, listener: &Socket, stopped: &UnixStream) -> bool {
        let mut fds =
            vec![PollFd::new(stopped, PollFlags::IN), PollFd::new(listener, PollFlags::IN)];
        fds.extend(self.incomplete.iter().map(|each| PollFd::new(&each.client, PollFlags::IN)));
        let left = |oldest: &Incomplete| oldest.deadline.saturating_duration_since(Instant::now());
        let timeout =
            self.incomplete.front().and_then(|oldest| Timespec::try_from(left(oldest)).ok());
        // After an interruption nothing is marked ready, and the caller comes round again.
        let _ = poll(&mut fds, timeout.as_ref());
        fds[0].revents().is_empty()
    }

    fn accept(&mut self, listener: &Socket) {
        // Few at a time, so that a request is read before a flood of connections can evict it.
        for _ in 0..MAX_INCOMPLETE / 8 {
            let client = match listener.accept() {
                Ok((client, _)) if client.set_nonblocking(true).is_ok() => client,
                Ok(_) => continue,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(error) => {
                    log::warn!("{}: cannot accept a connection: {error}", P::NAME);
                    return thread::sleep(PAUSE);
                }
            };
            let deadline = Instant::now() + REQUEST_TIMEOUT;
            self.advance(Incomplete { client, received: Vec::new(), deadline });
            if self.incomplete.len() > MAX_INCOMPLETE
                && let Some(oldest) = self.incomplete.pop_front()
            {
                refuse::<P>(&oldest.client, &Refusal::Stalled);
            }
        }
    }

    fn advance(&mut self, mut waiting: Incomplete) {
        let room = MAX_REQUEST_BYTES - waiting.received.len();
        let read = (&waiting.client).take(room as u64).read_to_end(&mut waiting.received);
        let open = read.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        let why = match P::parse(&waiting.received) {
            Ok(Some(request)) => return self.begin_answer(request, waiting.client),
            Err(why) => why,
            Ok(None) if waiting.received.len() == MAX_REQUEST_BYTES => Refusal::Oversized,
            // Somebody only looked whether the router is there.
            Ok(None) if !open && waiting.received.is_empty() => return,
            Ok(None) if !open => Refusal::Malformed("it ends early".into()),
            Ok(None) if Instant::now() >= waiting.deadline => Refusal::Stalled,
            Ok(None) => return self.incomplete.push_back(waiting),
        };
        refuse::<P>(&waiting.client, &why);
    }

    fn begin_answer(&mut self, request: P::Request, client: Socket) {
        self.answers.retain(|answer| !answer.thread.is_finished());
        let lasts = P::lasts(&request);
        if self.answers.iter().filter(|answer| answer.lasts == lasts).count() >= MAX_ANSWERS {
            return refuse::<P>(&client, &Refusal::Busy);
        }
        let (protocol, owned) = (self.protocol.clone(), Arc::new(client));
        let client = Arc::downgrade(&owned);
        let answer = move || {
            let timeout = (!lasts).then_some(BRIEF_WRITE_TIMEOUT);
            if owned.set_nonblocking(false).and(owned.set_write_timeout(timeout)).is_ok() {
                protocol.answer(request, &owned);
            }
        };
        match thread::Builder::new().name(P::NAME.into()).spawn(answer) {
            Ok(thread) => self.answers.push(Answer { client, lasts, thread }),
            Err(error) => log::warn!("{}: cannot start a thread: {error}", P::NAME),
        }
    }

    fn end_answers(self) {
        let shut = |how| {
            let clients = self.answers.iter().filter_map(|answer| answer.client.upgrade());
            clients.for_each(|client| _ = client.shutdown(how));
        };
        shut(Shutdown::Read);
        let deadline = Instant::now() + FAREWELL;
        while Instant::now() < deadline && self.answers.iter().any(|a| !a.thread.is_finished()) {
            thread::sleep(PAUSE);
        }
        shut(Shutdown::Both);
        self.answers.into_iter().for_each(|answer| _ = answer.thread.join());
    }
}

fn refuse<P: Protocol>(client: &Socket, why: &Refusal) {
    log::warn!("{}: refused a request: {why}", P::NAME);
    // The socket does not block, and a client that will not take these few bytes goes without.
    let _ = client.send_with_flags(&P::refusal(why), libc::MSG_NOSIGNAL);
    // Closing on unread input resets the connection, which could take the reason with it.
    let _ = io::copy(&mut client.take(16 * MAX_REQUEST_BYTES as u64), &mut io::sink());
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Refusal::Malformed(fault) => write!(out, "the request is malformed: {fault}"),
            Refusal::Oversized => write!(out, "the request is over {MAX_REQUEST_BYTES} bytes"),
            Refusal::Stalled => write!(out, "the request did not arrive in time"),
            Refusal::Busy => write!(out, "{MAX_ANSWERS} requests like it are already being served"),
        }
    }
}
