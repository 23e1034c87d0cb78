//! A monitoring station that prints each message as a line of JSON.

use std::io::{self, BufRead, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use catenet_control::bmp::{Decoder, Report, StreamError};
use catenet_dataplane::capture::Reader;
use catenet_dataplane::input::{self, Input, InputError};
use crossbeam_channel::Sender;
use serde::Serialize;
use socket2::{SockRef, TcpKeepalive};

const MAX_ROUTERS: usize = 256;
/// Reports that may wait for the output. Beyond that, the routers wait.
const BACKLOG: usize = 256;
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(60));
pub(super) const CUT_OFF: &str = "the stream ends inside a message";

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StationError {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Output(io::Error),
}

/// Writes reports, up to a count.
pub struct Printer<W: Write> {
    out: io::BufWriter<W>,
    left: u64,
}

impl<W: Write> Printer<W> {
    pub fn new(out: W, count: Option<u64>) -> Printer<W> {
        Printer { out: io::BufWriter::new(out), left: count.unwrap_or(u64::MAX) }
    }

    pub(super) fn wants_more(&self) -> bool {
        self.left > 0
    }

    pub(super) fn print(
        &mut self,
        router: Option<SocketAddr>,
        report: &Report,
    ) -> Result<(), StationError> {
        #[derive(Serialize)]
        struct Line<'a> {
            router: Option<SocketAddr>,
            #[serde(flatten)]
            report: &'a Report,
        }
        let Some(left) = self.left.checked_sub(1) else { return Ok(()) };
        self.left = left;
        if let Some(error) = report.error() {
            let from = router.map(|router| format!(" from {router}")).unwrap_or_default();
            log::warn!("a malformed BMP message{from}: {error}");
        }
        let written = serde_json::to_writer(&mut self.out, &Line { router, report });
        written
            .map_err(io::Error::from)
            .and_then(|()| writeln!(self.out))
            .map_err(StationError::Output)
    }

    fn flush(&mut self) -> Result<(), StationError> {
        self.out.flush().map_err(StationError::Output)
    }
}

/// Serves routers until the printer has had enough.
pub fn listen(address: SocketAddr, mut printer: Printer<impl Write>) -> Result<(), StationError> {
    let failed = |error| StationError::Listen(address, error);
    let listener = TcpListener::bind(address).map_err(failed)?;
    log::info!("listening for BMP on {}", listener.local_addr().map_err(failed)?);
    let (sender, reports) = crossbeam_channel::bounded(BACKLOG);
    std::thread::Builder::new().spawn(move || accept(&listener, sender)).map_err(failed)?;
    while printer.wants_more()
        && let Ok((router, report)) = reports.recv()
    {
        printer.print(Some(router), &report)?;
        if reports.is_empty() {
            printer.flush()?;
        }
    }
    printer.flush()
}

fn accept(listener: &TcpListener, reports: Sender<(SocketAddr, Report)>) {
    // Each router's thread holds a reference, which counts them.
    let reports = Arc::new(reports);
    loop {
        let started = listener.accept().and_then(|(stream, router)| {
            if Arc::strong_count(&reports) > MAX_ROUTERS {
                return Err(io::Error::other(format!(
                    "{MAX_ROUTERS} routers are connected already"
                )));
            }
            let reports = Arc::clone(&reports);
            std::thread::Builder::new().spawn(move || match serve(stream, router, &reports) {
                Ok(()) => log::info!("router {router} has gone"),
                Err(error) => log::warn!("dropped router {router}: {error}"),
            })
        });
        if let Err(error) = started {
            log::warn!("cannot take a connection: {error}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

fn serve(
    mut stream: TcpStream,
    router: SocketAddr,
    reports: &Sender<(SocketAddr, Report)>,
) -> io::Result<()> {
    log::info!("router {router} is connected");
    SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE)?;
    let (mut decoder, mut buffer) = (Decoder::default(), vec![0; 64 << 10]);
    loop {
        match stream.read(&mut buffer) {
            Ok(0) if decoder.is_inside_message() => return Err(io::Error::other(CUT_OFF)),
            Ok(0) => return Ok(()),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            count => decoder.push(&buffer[..count?]),
        }
        while let Some(report) = decoder.next_report().map_err(io::Error::other)? {
            let last = report.is_termination();
            if reports.send((router, report)).is_err() || last {
                return Ok(());
            }
        }
    }
}

/// Prints the BMP in a packet capture, or in a file that holds one bare stream.
pub fn read(path: &Path, mut printer: Printer<impl Write>) -> Result<(), StationError> {
    let stdin = path == Path::new("-");
    let mut input =
        if stdin { Input::new("standard input", io::stdin()) } else { input::open(path) }?;
    let outcome = if input.peek(1).is_ok_and(|start| matches!(start.first(), Some(1 | 3))) {
        read_stream(input, &mut printer)
    } else {
        let name = input.path().to_owned();
        super::capture::read(Reader::new(input)?, &name, &mut printer)
    };
    printer.flush().and(outcome)
}

fn read_stream(mut input: Input, printer: &mut Printer<impl Write>) -> Result<(), StationError> {
    let (mut decoder, mut messages) = (Decoder::default(), 0);
    while printer.wants_more() {
        let count = input.fill_buf().map(<[u8]>::len).map_err(|cause| input.error(cause))?;
        if count == 0 {
            return if decoder.is_inside_message() {
                Err(input.error(CUT_OFF).into())
            } else {
                Ok(())
            };
        }
        decoder.push(input.advance(count));
        let lost = |messages: u64, cause: StreamError| {
            let cause = format!("message {}: {cause}", messages + 1);
            InputError::new(input.path(), input::Place::Whole, cause)
        };
        while let Some(report) = decoder.next_report().map_err(|cause| lost(messages, cause))? {
            messages += 1;
            printer.print(None, &report)?;
        }
        printer.flush()?;
    }
    Ok(())
}
