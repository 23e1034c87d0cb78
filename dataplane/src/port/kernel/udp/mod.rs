//! A link made of UDP datagrams, one frame in each, as emulators of old machines use.

mod lan;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use socket2::{Domain, SockRef, Socket, Type};

use super::{failure, sys};
use crate::buffer::{Burst, Cache};
use crate::port::{Device, DeviceDrops, OpenError, Port, Receiver, Request, Transmitter};
use crate::{DropReason, Prefix};

/// What the kernel charges for a short datagram that is waiting.
const DATAGRAM_COST: usize = 1024;

/// Sends to `peer`, and receives from anyone, as a shared medium does.
pub fn open(request: Request, listen: SocketAddr, peer: SocketAddr) -> Result<Port, OpenError> {
    if listen.is_ipv4() != peer.is_ipv4() || peer.port() == 0 {
        let cause = format!("{listen} cannot send to {peer}");
        return Err(OpenError::new(cause, "give `peer` a port, and the IP version of `listen`"));
    }
    let sockets = link_sockets(listen, peer, request.ring_len);
    let sockets = sockets.map_err(|error| bind_failure(listen, &error))?;
    let sockets: Vec<_> = sockets.into_iter().map(Arc::new).collect();
    let receiver = |socket: &Arc<UdpSocket>| Box::new(socket.clone()) as Box<dyn Receiver>;
    let transmitter = |_| -> Box<dyn Transmitter> {
        Box::new(Outbound { socket: sockets[0].clone(), peer, failing: false })
    };
    Ok(Port {
        mac: None,
        receivers: sockets.iter().map(receiver).collect(),
        transmitters: (0..request.transmitters.max(1)).map(transmitter).collect(),
        description: format!("udp from {listen} to {peer}"),
        device: Arc::new(UdpDevice(sockets)),
        ..Port::default()
    })
}

/// The sockets that hear one link, and no other LAN on the same port. The first also sends.
pub fn link_sockets(
    listen: SocketAddr,
    peer: SocketAddr,
    backlog: usize,
) -> io::Result<Vec<UdpSocket>> {
    let (IpAddr::V4(own), IpAddr::V4(group), true) =
        (listen.ip(), peer.ip(), is_broadcast(listen, peer))
    else {
        return Ok(vec![bind(listen, false, None, backlog)?]);
    };
    let lan = lan::holding(if group.is_broadcast() { own } else { group });
    let device = lan.as_ref().map(|lan| &lan.device[..]);
    if own.is_unspecified() {
        return Ok(vec![bind(listen, true, device, backlog)?]);
    }
    // A socket that is bound to one address hears no broadcasts, and stations send either kind.
    let directed = lan.as_ref().map(|lan| lan.subnet).filter(|subnet| subnet.length() < 31);
    let directed = if group.is_broadcast() { directed.map(Prefix::last) } else { Some(group) };
    let limited = (group.is_broadcast() || device.is_some()).then_some(Ipv4Addr::BROADCAST);
    let mut sockets = vec![bind(listen, true, None, backlog)?];
    for address in [directed, limited].into_iter().flatten().filter(|address| *address != own) {
        let device = device.filter(|_| address.is_broadcast());
        sockets.push(bind((address, listen.port()).into(), true, device, backlog)?);
    }
    Ok(sockets)
}

/// Only Linux knows its subnets' broadcast addresses: it refuses to connect a plain socket to one.
fn is_broadcast(listen: SocketAddr, peer: SocketAddr) -> bool {
    let connected = UdpSocket::bind((listen.ip(), 0)).and_then(|probe| probe.connect(peer));
    peer.ip() == Ipv4Addr::BROADCAST
        || connected.is_err_and(|error| error.raw_os_error() == Some(libc::EACCES))
}

fn bind(
    address: SocketAddr,
    shared: bool,
    device: Option<&[u8]>,
    backlog: usize,
) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    // The stations of a broadcast link may all be on this machine.
    socket.set_reuse_address(shared)?;
    socket.set_broadcast(true)?;
    if device.is_some() {
        socket.bind_device(device)?;
    }
    sys::set_buffer(&socket, libc::SO_RCVBUF, backlog * DATAGRAM_COST)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

fn bind_failure(address: SocketAddr, error: &io::Error) -> OpenError {
    let remedy = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that has the port, or change `listen`",
        io::ErrorKind::AddrNotAvailable => "`listen` needs one of this machine's addresses",
        io::ErrorKind::PermissionDenied => "use a port above 1023",
        _ => return failure(format_args!("listen on {address}"), error),
    };
    OpenError::new(format!("cannot listen on {address}: {error}"), remedy)
}

impl Receiver for Arc<UdpSocket> {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        while !burst.is_full()
            && let Some(mut packet) = cache.allocate()
        {
            let room = packet.room_mut();
            match self.recv(room) {
                // One that fills the buffer has probably been cut short.
                Ok(len) if len == room.len() => packet.mark_defective(DropReason::Oversize),
                Ok(len) => packet.set_len(len),
                Err(_) => return cache.free(packet),
            }
            burst.push(packet);
        }
    }

    fn readable(&self) -> Option<RawFd> {
        Some(self.as_raw_fd())
    }
}

struct Outbound {
    socket: Arc<UdpSocket>,
    peer: SocketAddr,
    failing: bool,
}

impl Outbound {
    fn send(&mut self, frame: &[u8]) -> bool {
        let sent = self.socket.send_to(frame, self.peer);
        if let Err(error) = &sent
            && error.kind() != io::ErrorKind::WouldBlock
            && !self.failing
        {
            log::warn!("cannot send to {}: {error}", self.peer);
        }
        self.failing = sent.is_err();
        sent.is_ok()
    }
}

impl Transmitter for Outbound {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let sent = burst.iter().take_while(|packet| self.send(packet.frame())).count();
        burst.drain_front(sent, |packet| cache.free(packet));
    }
}

struct UdpDevice(Vec<Arc<UdpSocket>>);

impl Device for UdpDevice {
    fn drops(&self) -> DeviceDrops {
        let lost = |socket: &Arc<UdpSocket>| {
            let memory = sys::option(&SockRef::from(socket), libc::SOL_SOCKET, libc::SO_MEMINFO);
            memory.map_or(0, |[.., drops]: [u32; 9]| u64::from(drops))
        };
        DeviceDrops { rx_missed: self.0.iter().map(lost).sum(), ..DeviceDrops::default() }
    }
}
