//! The command line's end of the control socket.

use std::io::{self, Write};
use std::net::Shutdown;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use socket2::Socket;

use super::protocol::{Envelope, Error, Request, VERSION, kind, read_frame};
use super::{readable, socket};

/// How long a router may take to begin its answer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const INTERRUPT_POLL: Duration = Duration::from_millis(100);

pub struct Client {
    /// In the order in which to try them.
    paths: Vec<PathBuf>,
}

impl Client {
    /// Without a path, looks where a router puts its socket by default.
    pub fn new(socket: Option<PathBuf>) -> Client {
        Client { paths: socket.map_or_else(socket::usual_paths, |path| vec![path]) }
    }

    /// Copies the answer to `out` and its notes to standard error. Raising `finish` ends a trace,
    /// capture or ping early, with what it has so far.
    pub fn ask(
        &self,
        request: Request,
        json: bool,
        out: &mut dyn Write,
        finish: &AtomicBool,
    ) -> Result<(), Error> {
        let lasts = request.lasts();
        // A reload reads whole routing tables before it has anything to say.
        let patient = matches!(request, Request::Reload);
        let (router, path) = self.connect()?;
        let line = serde_json::to_string(&Envelope { version: VERSION, json, request })? + "\n";
        // A router that refuses hangs up early, and its reason is there to be read.
        let _ = (&router).write_all(line.as_bytes());
        if !patient && !readable(&router, ANSWER_TIMEOUT) && !finish.load(Relaxed) {
            let (path, seconds) = (path.display(), ANSWER_TIMEOUT.as_secs());
            return Err(Error::Failed(format!(
                "the router at {path} did not answer in {seconds} s; it is starting, or hung"
            )));
        }
        if lasts {
            return relay(&router, path, out, finish);
        }
        // Taken whole, because the router does not wait for a pager.
        let mut answer = Vec::new();
        let outcome = relay(&router, path, &mut answer, finish);
        out.write_all(&answer)?;
        outcome
    }

    fn connect(&self) -> Result<(Socket, &Path), Error> {
        let mut failure = String::new();
        for path in &self.paths {
            match socket::connect(path, ANSWER_TIMEOUT) {
                Ok(router) => return Ok((router, path)),
                Err(cause) => failure = explain(path, &cause),
            }
        }
        Err(Error::Failed(failure))
    }
}

fn explain(path: &Path, cause: &io::Error) -> String {
    let path = path.display();
    match cause.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => format!(
            "no router is listening on {path}; start one with `catenet run`, or name its socket \
             with --socket"
        ),
        io::ErrorKind::PermissionDenied => format!(
            "permission denied on {path}; only the router's user and group may use it, so join \
             that group or use sudo"
        ),
        _ => format!("cannot connect to {path}: {cause}"),
    }
}

fn relay(
    router: &Socket,
    path: &Path,
    out: &mut dyn Write,
    finish: &AtomicBool,
) -> Result<(), Error> {
    let broken = |what| Error::Failed(format!("the router at {} {what}", path.display()));
    loop {
        if finish.load(Relaxed) {
            let _ = router.shutdown(Shutdown::Write);
        }
        if !readable(router, INTERRUPT_POLL) {
            continue;
        }
        let text = |body: &[u8]| String::from_utf8_lossy(body).into_owned();
        match read_frame(router) {
            Ok((kind::OUTPUT, body)) => out.write_all(&body).and_then(|()| out.flush())?,
            Ok((kind::NOTE, body)) => _ = writeln!(io::stderr(), "{}", text(&body)),
            Ok((kind::DONE, _)) => return Ok(()),
            Ok((kind::BAD_INPUT, body)) => return Err(Error::Input(text(&body))),
            Ok((kind::FAILED, body)) => return Err(Error::Failed(text(&body))),
            Err(cause) if cause.kind() != io::ErrorKind::InvalidData => {
                return Err(broken("hung up before the end of its answer"));
            }
            _ => return Err(broken("does not speak catenet's control protocol")),
        }
    }
}
