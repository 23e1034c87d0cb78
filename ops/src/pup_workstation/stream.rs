//! Carrying a program's input and output over a byte stream.

use std::io::{Read, Write};
use std::time::Duration;

use catenet_control::pup::{Connection, Ending, Listener, Notice, Port, Pup};
use catenet_dataplane::Time;

use super::pipes::{Sink, Source};
use super::{Endpoint, Error};

/// One end's input and output. An end without input closes once the other has.
struct Transfer {
    source: Option<Source>,
    sink: Sink,
}

impl Endpoint {
    /// Connects to `server`, sends all of `input`, and copies what comes back to `output`.
    pub fn send_stream(
        &mut self,
        server: Port,
        timeout: Duration,
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
    ) -> Result<(), Error> {
        self.find_route(server, timeout)?;
        let (local, now) = (self.fresh_port(), Time::now());
        let mut connection =
            Connection::connect(now, local, server, now.as_nanos() as u32, timeout);
        let source = Some(Source::new(input, self.waker.clone()));
        let mut transfer = Transfer { source, sink: Sink::new(output, self.waker.clone()) };
        let mut out = Vec::new();
        while !self.step(&mut transfer, &mut connection, &mut out)? {
            for pup in self.wait(connection.next_deadline(), |socket| socket == local.socket)? {
                connection.receive(Time::now(), &pup, &mut out);
            }
        }
        log::info!("sent {} bytes to {server}", transfer.source.map_or(0, |source| source.bytes));
        Ok(())
    }

    /// Accepts one connection on `socket` and copies its stream to `output`. The sender is told
    /// of success only once all of it is written.
    pub fn receive_stream(
        &mut self,
        socket: u32,
        timeout: Duration,
        output: impl Write + Send + 'static,
    ) -> Result<(), Error> {
        let mut listener = Listener::new(Time::now(), socket, 1, timeout);
        let mut transfer = Transfer { source: None, sink: Sink::new(output, self.waker.clone()) };
        let (mut out, mut deadline) = (Vec::new(), Time::NEVER);
        self.ask_gateways()?;
        log::info!("listening on Pup socket {socket}");
        loop {
            for pup in self.wait(deadline, |socket| listener.is_open(socket))? {
                listener.receive(Time::now(), &pup, &mut out);
            }
            match listener.connections().next() {
                Some(connection) => {
                    if self.step(&mut transfer, connection, &mut out)? {
                        let (bytes, sender) = (transfer.sink.bytes, connection.remote());
                        log::info!("received {bytes} bytes from {sender}");
                        return Ok(());
                    }
                    deadline = connection.next_deadline();
                }
                None if self.is_stopped() => return Err(Error::Interrupted),
                None => {}
            }
        }
    }

    /// Moves bytes, sends what is due, and says whether the transfer is complete.
    fn step(
        &mut self,
        transfer: &mut Transfer,
        connection: &mut Connection,
        out: &mut Vec<Pup>,
    ) -> Result<bool, Error> {
        let moved =
            if self.is_stopped() { Err(Error::Interrupted) } else { transfer.pump(connection) };
        match &moved {
            Ok(_) => connection.transmit(Time::now(), out),
            Err(error) => connection.abort(Notice { code: 0, text: error.to_string() }, out),
        }
        self.send(out.drain(..))?;
        // What arrived before an abort is still written.
        match connection.ending().filter(|_| matches!(moved, Ok(true))) {
            Some(Ending::Normal) => Ok(true),
            Some(ending) => Err(Error::Connection(ending.clone())),
            None => moved.map(|_| false),
        }
    }
}

impl Transfer {
    /// Says whether all that has arrived is written.
    fn pump(&mut self, connection: &mut Connection) -> Result<bool, Error> {
        let written = self.sink.drain(connection).map_err(Error::Output)?;
        match &mut self.source {
            Some(source) => source.feed(connection).map_err(Error::Input)?,
            None if written && connection.is_exhausted() => connection.close(),
            None => {}
        }
        Ok(written)
    }
}
