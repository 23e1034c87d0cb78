//! The workstation's place on the wire: its socket, framing and routes.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use catenet_control::pup::{Port, Pup, Workstation};
use catenet_dataplane::port::kernel::udp;
use catenet_dataplane::wire::ethernet::{Header, TYPE_PUP};
use catenet_dataplane::wire::experimental::{MAX_GROWTH, MTU, Station, host_mac};
use catenet_dataplane::{MacAddr, Time};
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token, Waker};

use super::{Error, Options};

/// Datagrams taken at one time, so that a flood cannot hold up the timers.
const BURST: usize = 64;
/// Datagrams that may wait in a socket.
const BACKLOG: usize = 256;
/// How soon a request to stop is noticed.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

pub struct Endpoint {
    options: Options,
    /// The first also sends.
    sockets: Vec<UdpSocket>,
    poll: Poll,
    events: Events,
    pub(super) waker: Arc<Waker>,
    /// Readiness is reported once, so a socket that was not emptied must not be waited for.
    emptied: bool,
    station: Station,
    workstation: Workstation,
    stop: Arc<AtomicBool>,
}

impl Endpoint {
    /// Raising `stop` ends whatever the workstation is doing.
    pub fn open(options: Options, stop: Arc<AtomicBool>) -> Result<Endpoint, Error> {
        Endpoint::bind(options, stop).map_err(|cause| Error::Listen(options.listen, cause))
    }

    fn bind(options: Options, stop: Arc<AtomicBool>) -> io::Result<Endpoint> {
        let Options { listen, framing, network, host, .. } = options;
        let sockets = udp::link_sockets(listen, options.peer, BACKLOG)?;
        let mut sockets: Vec<_> = sockets.into_iter().map(UdpSocket::from_std).collect();
        let poll = Poll::new()?;
        for socket in &mut sockets {
            poll.registry().register(socket, Token(0), Interest::READABLE)?;
        }
        Ok(Endpoint {
            waker: Arc::new(Waker::new(poll.registry(), Token(1))?),
            events: Events::with_capacity(2),
            emptied: false,
            station: Station { framing, host, mac: MacAddr::ZERO, any_host: false },
            workstation: Workstation::new(network, host),
            options,
            sockets,
            poll,
            stop,
        })
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// A port that an earlier run is unlikely to have used.
    pub(super) fn fresh_port(&self) -> Port {
        self.workstation.port((Time::now().as_nanos() / 1000) as u32 | 1 << 30)
    }

    /// Asks the gateways until one has a route to `target`.
    pub(super) fn find_route(&mut self, target: Port, timeout: Duration) -> Result<(), Error> {
        let deadline = Time::now() + timeout;
        while self.workstation.next_hop(target).is_none() {
            if self.is_stopped() {
                return Err(Error::Interrupted);
            } else if Time::now() >= deadline && self.workstation.knows_a_gateway() {
                return Err(Error::NoRoute(target.network));
            } else if Time::now() >= deadline {
                return Err(Error::NoGateway(self.options.peer));
            }
            self.ask_gateways()?;
            self.wait(deadline, |_| false)?;
        }
        Ok(())
    }

    pub(super) fn ask_gateways(&mut self) -> Result<(), Error> {
        self.workstation.ask(Time::now()).map_or(Ok(()), |request| self.transmit(0, &request))
    }

    /// A Pup without a route is lost, like any other may be, and the gateways are asked.
    pub(super) fn send(&mut self, pups: impl IntoIterator<Item = Pup>) -> Result<(), Error> {
        pups.into_iter().try_for_each(|pup| match self.workstation.next_hop(pup.destination) {
            Some(host) => self.transmit(host, &pup),
            None => self.ask_gateways(),
        })
    }

    fn transmit(&self, host: u8, pup: &Pup) -> Result<(), Error> {
        let header =
            Header { destination: host_mac(host), source: MacAddr::ZERO, ether_type: TYPE_PUP };
        let mut frame = header.frame(&pup.encode());
        let length = frame.len();
        frame.resize(length + MAX_GROWTH, 0);
        let length = self.station.encode(&mut frame, length).map_err(|reason| reason.explanation());
        let sent = length
            .map_err(io::Error::other)
            .and_then(|length| self.sockets[0].send_to(&frame[..length], self.options.peer));
        match sent {
            Err(cause) if !is_passing(&cause) => Err(Error::Network(self.options.peer, cause)),
            _ => Ok(()),
        }
    }

    /// Waits, at most until `deadline`, and gives the Pups for the sockets that are `open`.
    pub(super) fn wait(
        &mut self,
        deadline: Time,
        open: impl Fn(u32) -> bool,
    ) -> Result<Vec<Pup>, Error> {
        let peer = self.options.peer;
        let span =
            if self.emptied { LONGEST_WAIT.min(deadline - Time::now()) } else { Duration::ZERO };
        if let Some(cause) =
            self.poll.poll(&mut self.events, Some(span)).err().filter(|c| !is_passing(c))
        {
            return Err(Error::Network(peer, cause));
        }
        let (mut ours, mut answers) = (Vec::new(), Vec::new());
        let mut buffer = [0; MTU + 2 * MAX_GROWTH];
        self.emptied = true;
        for socket in &self.sockets {
            let mut emptied = false;
            for _ in 0..BURST {
                let length = match socket.recv(&mut buffer[..MTU + MAX_GROWTH]) {
                    Ok(length) => length,
                    Err(cause) if is_passing(&cause) => {
                        emptied = cause.kind() == ErrorKind::WouldBlock;
                        break;
                    }
                    Err(cause) => return Err(Error::Network(peer, cause)),
                };
                if let Some(pup) = self.unwrap(&mut buffer, length) {
                    ours.extend(self.workstation.receive(Time::now(), pup, &open, &mut answers));
                }
            }
            self.emptied &= emptied;
        }
        self.send(answers)?;
        Ok(ours)
    }

    fn unwrap<'a>(&self, buffer: &'a mut [u8], length: usize) -> Option<&'a [u8]> {
        let length = self.station.decode(buffer, length).ok()?;
        let (header, payload) = Header::parse(&buffer[..length])?;
        (header.ether_type == TYPE_PUP).then_some(payload)
    }
}

fn is_passing(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionRefused, Interrupted, WouldBlock};
    matches!(error.kind(), WouldBlock | Interrupted | ConnectionRefused)
}
