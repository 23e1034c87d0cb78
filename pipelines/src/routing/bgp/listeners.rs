//! The sockets on which neighbours connect to us.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::time::Duration;

use catenet_control::bgp::Neighbor;
use catenet_dataplane::{IpFamily, Time};
use mio::Interest;
use mio::net::{TcpListener, TcpStream};
use socket2::{Domain, Socket, Type};

use super::stream::{LISTENERS, Reactor};
use super::tcp_options;

const BACKLOG: i32 = 512;
const ACCEPTS_A_TURN: usize = 16;
/// The wait after a failure such as running out of descriptors.
const RETRY: Duration = Duration::from_secs(1);

type Keys = BTreeMap<IpAddr, String>;

#[derive(Default)]
pub(super) struct Listeners {
    sockets: BTreeMap<SocketAddr, TcpListener>,
    keys: Keys,
    /// When to look at connections that may have been left waiting.
    resume_at: Option<Time>,
}

impl Listeners {
    pub(super) fn configure(
        &mut self,
        addresses: &[SocketAddr],
        neighbors: &[Neighbor],
        reactor: &Reactor,
    ) -> Result<(), String> {
        let keys =
            neighbors.iter().filter_map(|n| Some((n.name.address, n.transport.password.clone()?)));
        let (old_addresses, old_keys) =
            (Vec::from_iter(self.sockets.keys().copied()), self.keys.clone());
        self.apply(addresses, keys.collect(), reactor).inspect_err(|_| {
            self.sockets.clear();
            if let Err(cause) = self.apply(&old_addresses, old_keys, reactor) {
                log::error!("{cause}");
            }
        })
    }

    /// Old sockets go first, since a new address may overlap theirs.
    fn apply(
        &mut self,
        wanted: &[SocketAddr],
        keys: Keys,
        reactor: &Reactor,
    ) -> Result<(), String> {
        self.sockets.retain(|address, _| wanted.contains(address));
        let old_keys = std::mem::replace(&mut self.keys, keys);
        for &address in wanted {
            let outcome = match self.sockets.get(&address) {
                Some(socket) => change_keys(socket, address, &old_keys, &self.keys),
                None => listen(address, &self.keys, reactor).map(|socket| {
                    self.sockets.insert(address, socket);
                }),
            };
            outcome.map_err(|error| explain(address, &error))?;
        }
        Ok(())
    }

    pub(super) fn accept(&mut self, now: Time, reactor: &Reactor) -> Vec<TcpStream> {
        let mut streams = Vec::new();
        if self.resume_at.take_if(|at| now >= *at).is_none() && !reactor.woke(LISTENERS) {
            return streams;
        }
        for socket in self.sockets.values() {
            let taken = (0..ACCEPTS_A_TURN)
                .try_for_each(|_| socket.accept().map(|(stream, _)| streams.push(stream)));
            match taken {
                Ok(()) => self.resume_at = Some(now),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => {
                    log::warn!("cannot accept a BGP connection: {error}");
                    self.resume_at.get_or_insert(now + RETRY);
                }
            }
        }
        streams
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.resume_at.unwrap_or(Time::NEVER)
    }
}

fn listen(address: SocketAddr, keys: &Keys, reactor: &Reactor) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    // The SYN-ACK leaves before we know the neighbour, which may demand this (RFC 5082).
    tcp_options::set_ip_header(&socket, IpFamily::of(address.ip()), 255)?;
    // The interface may get its address after we start.
    if address.is_ipv4() {
        socket.set_freebind_v4(true)?;
    } else {
        socket.set_freebind_v6(true)?;
        socket.set_only_v6(true)?;
    }
    change_keys(&socket, address, &Keys::new(), keys)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    let mut listener = TcpListener::from_std(socket.into());
    reactor.registry().register(&mut listener, LISTENERS, Interest::READABLE)?;
    Ok(listener)
}

fn change_keys(socket: &impl AsFd, at: SocketAddr, old: &Keys, new: &Keys) -> io::Result<()> {
    let gone = old.keys().filter(|peer| !new.contains_key(peer)).map(|peer| (peer, ""));
    gone.chain(new.iter().map(|(peer, secret)| (peer, secret.as_str())))
        .filter(|(peer, _)| peer.is_ipv4() == at.is_ipv4())
        .try_for_each(|(peer, secret)| tcp_options::set_md5_key(socket, *peer, secret))
}

fn explain(address: SocketAddr, error: &io::Error) -> String {
    let advice = match error.kind() {
        ErrorKind::AddrInUse => "; stop the other BGP speaker, or change `listen` in [bgp]",
        ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
        _ => "",
    };
    format!("cannot listen for BGP on {address}: {error}{advice}")
}
