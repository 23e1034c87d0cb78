//! Carries the speaker's connections.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use catenet_control::bgp::{Action, ConnectionId, ScopedAddress, Speaker, Transport};
use catenet_dataplane::{IpFamily, Time};
use mio::net::TcpStream;
use socket2::{Domain, SockRef, Socket, Type};

use super::rib::Rib;
use super::stream::{Reactor, Stream};
use super::tcp_options;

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
        rib: &Rib,
        reactor: &mut Reactor,
    ) {
        let (Ok(local), Ok(remote)) = (socket.local_addr(), socket.peer_addr()) else {
            return;
        };
        // Linux binds a connection from a link-local address to the device that it came by.
        let link =
            SockRef::from(&socket).device().ok().flatten().and_then(|it| rib.behind_tap(&it));
        let Some((id, transport)) = speaker.accept(now, local, remote, link) else {
            self.refused += 1;
            log::debug!("refused a BGP connection from {}", remote.ip());
            return;
        };
        // The key is set again in case a reload added it while the connection was waiting.
        let prepared = set_options(&SockRef::from(&socket), remote.ip(), transport);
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
            if let Some(local) = stream.newly_connected(reactor)? {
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
    ScopedAddress { address, link }: ScopedAddress,
    transport: &Transport,
    rib: &Rib,
    reactor: &mut Reactor,
) -> io::Result<Stream> {
    let peer = SocketAddr::new(address, transport.port);
    let by_route = || link.is_none().then(|| rib.source_for(address, linux_source(peer)?))?;
    let local = transport.local_address.or_else(by_route);
    reactor.connect(peer, |socket| {
        set_options(socket, address, transport)?;
        if let Some(link) = link {
            let no_tap = || io::Error::other("its interface has no host tap");
            socket.bind_device(Some(rib.tap_of(link).ok_or_else(no_tap)?.as_bytes()))?;
        }
        local.map_or(Ok(()), |local| socket.bind(&SocketAddr::new(local, 0).into()))
    })
}

/// Connecting a UDP socket looks the route up and sends nothing.
fn linux_source(peer: SocketAddr) -> Option<IpAddr> {
    let probe = Socket::new(Domain::for_address(peer), Type::DGRAM, None).ok()?;
    probe.connect(&peer.into()).ok()?;
    Some(probe.local_addr().ok()?.as_socket()?.ip())
}

fn set_options(socket: &Socket, peer: IpAddr, transport: &Transport) -> io::Result<()> {
    tcp_options::set_ip_header(socket, IpFamily::of(peer), transport.ttl)?;
    tcp_options::set_min_ttl(socket, IpFamily::of(peer), transport.min_ttl)?;
    transport
        .password
        .as_ref()
        .map_or(Ok(()), |secret| tcp_options::set_md5_key(socket, peer, secret))
}
