//! Carries the speaker's connections.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use catenet_control::bgp::{Action, ConnectionId, Speaker, Transport};
use catenet_dataplane::Time;
use mio::net::TcpStream;
use socket2::{SockRef, Socket};

use super::rib::Rib;
use super::stream::{Reactor, Stream};
use super::tcp_options;

/// Precedence 6, for routing traffic (RFC 4271 appendix E).
pub(super) const NETWORK_CONTROL: u32 = 0xc0;

#[derive(Default)]
pub(super) struct Sessions {
    streams: HashMap<ConnectionId, Stream>,
    pub(super) refused: u64,
}

impl Sessions {
    pub(super) fn admit(
        &mut self,
        now: Time,
        socket: TcpStream,
        speaker: &mut Speaker,
        reactor: &mut Reactor,
    ) {
        let (Ok(SocketAddr::V4(local)), Ok(SocketAddr::V4(remote))) =
            (socket.local_addr(), socket.peer_addr())
        else {
            return;
        };
        let Some((id, transport)) = speaker.accept(now, local, remote) else {
            self.refused += 1;
            log::debug!("refused a BGP connection from {}", remote.ip());
            return;
        };
        // The key is set again in case a reload added it while the connection was waiting.
        let prepared = set_options(&SockRef::from(&socket), *remote.ip(), transport);
        self.keep(now, id, prepared.and_then(|()| reactor.adopt(socket, false)), speaker);
    }

    /// Opens and closes connections as the speaker asks.
    pub(super) fn obey(
        &mut self,
        now: Time,
        speaker: &mut Speaker,
        rib: &Rib,
        reactor: &mut Reactor,
    ) {
        for action in speaker.take_actions() {
            match action {
                Action::Connect { id, address, transport } => {
                    self.keep(now, id, connect(address, &transport, rib, reactor), speaker);
                }
                Action::Close { id, farewell } => {
                    if let Some(stream) = self.streams.remove(&id) {
                        reactor.close(stream, &farewell);
                    }
                }
            }
        }
    }

    fn keep(
        &mut self,
        now: Time,
        id: ConnectionId,
        made: io::Result<Stream>,
        speaker: &mut Speaker,
    ) {
        match made {
            Ok(stream) => drop(self.streams.insert(id, stream)),
            Err(error) => speaker.closed(now, id, Some(&error)),
        }
    }

    pub(super) fn receive(
        &mut self,
        now: Time,
        speaker: &mut Speaker,
        rib: &mut Rib,
        reactor: &mut Reactor,
    ) {
        self.each(now, speaker, |id, stream, speaker| {
            if let Some(SocketAddr::V4(local)) = stream.newly_connected(reactor)? {
                speaker.connected(now, id, local);
            }
            match stream.read(reactor)? {
                [] => {}
                bytes => speaker.receive(now, id, bytes, rib),
            }
            Ok(())
        });
    }

    pub(super) fn transmit(&mut self, now: Time, speaker: &mut Speaker, reactor: &mut Reactor) {
        self.each(now, speaker, |id, stream, speaker| {
            stream.write(reactor, |out| speaker.transmit(id, out)).map(drop)
        });
    }

    /// Drops each stream on which `step` fails, and tells the speaker.
    fn each(
        &mut self,
        now: Time,
        speaker: &mut Speaker,
        mut step: impl FnMut(ConnectionId, &mut Stream, &mut Speaker) -> io::Result<()>,
    ) {
        self.streams.retain(|&id, stream| {
            let Err(error) = step(id, stream, speaker) else { return true };
            speaker.closed(now, id, Some(&error).filter(|e| e.kind() != ErrorKind::UnexpectedEof));
            false
        });
    }
}

fn connect(
    address: Ipv4Addr,
    transport: &Transport,
    rib: &Rib,
    reactor: &mut Reactor,
) -> io::Result<Stream> {
    let by_route = || rib.source_for(address, linux_source(address, transport.port)?);
    let local = transport.local_address.or_else(by_route);
    reactor.connect((address, transport.port).into(), |socket| {
        set_options(socket, address, transport)?;
        local.map_or(Ok(()), |local| socket.bind(&SocketAddrV4::new(local, 0).into()))
    })
}

/// Connecting a UDP socket looks the route up and sends nothing.
fn linux_source(peer: Ipv4Addr, port: u16) -> Option<Ipv4Addr> {
    let probe = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).ok()?;
    match probe.connect((peer, port)).and_then(|()| probe.local_addr()) {
        Ok(SocketAddr::V4(local)) => Some(*local.ip()),
        _ => None,
    }
}

fn set_options(socket: &Socket, peer: Ipv4Addr, transport: &Transport) -> io::Result<()> {
    socket.set_ttl_v4(transport.ttl.into())?;
    tcp_options::set_min_ttl(socket, transport.min_ttl)?;
    socket.set_tos_v4(NETWORK_CONTROL)?;
    transport
        .password
        .as_ref()
        .map_or(Ok(()), |secret| tcp_options::set_md5_key(socket, peer, secret))
}
