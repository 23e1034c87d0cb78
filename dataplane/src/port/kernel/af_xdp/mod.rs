//! XDP sockets: one for each of the device's receive queues, all on the router's own pool.

mod program;
mod queue;
mod ring;

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use socket2::{Domain, Socket, Type};

use self::program::{Hook, Program};
use self::queue::{Inbound, KERNEL_HEADROOM, Outbound};
use self::ring::Ring;
use super::netdev_guard::NetdevGuard;
use super::{buffer_room, failure, sys};
use crate::buffer::{BURST, Descriptor, HEADROOM};
use crate::port::{Device, DeviceDrops, OpenError, Port, Receiver, Request, Transmitter};

/// No chunk may be longer than a page.
const PAGE: usize = 4096;
/// An Ethernet header and a VLAN tag.
const FRAMING: usize = 18;
/// What a page holds after every headroom.
const MAX_MTU: usize = 3600;

pub fn open(request: Request) -> Result<Port, OpenError> {
    let buffer_len = HEADROOM + buffer_room(request.pool)?;
    let chunk_len = buffer_len.min(PAGE);
    check_mtu(request.mtu, chunk_len)?;
    let guard = NetdevGuard::new(&request)?;
    let queues = sys::receive_queues(&guard.socket, &guard.netdev.name).unwrap_or(1);
    let buffers = buffers_for_each(&request, queues)?;
    let program = Program::load(queues).map_err(|error| failure("load an XDP program", &error))?;
    let (attachment, hook) = attach(&program, &guard)?;
    advise(&guard, hook);
    // A NIC's view of the pool is mapped page by page, and the kernel silently discards a chunk
    // that spans two pages unless they happen to be adjacent.
    let zero_copy = hook == Hook::Native && size_of::<Descriptor>() + buffer_len == PAGE;
    let mut sockets = Sockets::new(request, &guard, chunk_len, zero_copy);
    for queue in 0..queues as u32 {
        let socket = sockets.add(queue, buffers)?;
        program.steer(queue, &socket).map_err(|error| failure("steer an XDP queue", &error))?;
    }
    let Sockets { all, receivers, transmitters, zero_copy, refused, .. } = sockets;
    let mode = match hook {
        Hook::Native if zero_copy => "zero copy",
        Hook::Native => "copy mode",
        Hook::Generic => "copy mode, generic XDP",
    };
    Ok(Port {
        mac: guard.netdev.mac,
        receivers,
        transmitters,
        description: format!("af_xdp on {}, {mode}", guard.netdev.name),
        device: Arc::new(XdpDevice { _attachment: attachment, all, refused, chunk_len, guard }),
        ..Port::default()
    })
}

fn check_mtu(mtu: u16, chunk_len: usize) -> Result<(), OpenError> {
    let most = MAX_MTU.min(chunk_len - KERNEL_HEADROOM - FRAMING);
    if usize::from(mtu) <= most {
        return Ok(());
    }
    let cause = format!("the port's MTU is {mtu}, but af_xdp's buffers hold only {most}");
    Err(OpenError::new(cause, "lower `mtu`, or use af_packet or dpdk"))
}

/// Every queue of the NIC needs a socket, so they share the buffers of the queues wanted.
fn buffers_for_each(request: &Request, queues: usize) -> Result<usize, OpenError> {
    let wanted = request.receivers.max(1);
    match (request.ring_len * wanted / queues).min(request.ring_len) {
        buffers @ BURST.. => Ok(buffers),
        _ => Err(OpenError::new(
            format!("{} has {queues} receive queues, too many for its `ring`", request.device),
            format!("run `ethtool -L {} combined {wanted}`, or raise `ring`", request.device),
        )),
    }
}

fn attach(program: &Program, guard: &NetdevGuard) -> Result<(OwnedFd, Hook), OpenError> {
    let (index, name) = (guard.netdev.index, &guard.netdev.name);
    let try_at = |hook| program.attach(index, hook).map(|attachment| (attachment, hook));
    let is_taken =
        |error: &io::Error| matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EEXIST));
    let attached = try_at(Hook::Native).or_else(|error| {
        log::debug!("{name} takes no native XDP program: {error}");
        if is_taken(&error) { Err(error) } else { try_at(Hook::Generic) }
    });
    attached.map_err(|error| match is_taken(&error) {
        true => OpenError::new(
            format!("{name} already has an XDP program"),
            format!("stop its owner, or run `ip link set {name} xdp off`"),
        ),
        false => failure(format_args!("attach an XDP program to {name}"), &error),
    })
}

/// Warns of what the sockets cannot see or mend.
fn advise(guard: &NetdevGuard, hook: Hook) {
    let name = &guard.netdev.name;
    if let Ok(Some(reason)) = guard.netdev.use_by_linux(&mut guard.netlink()) {
        log::warn!("{name} {reason}, but Linux receives nothing from it while af_xdp has it");
    }
    if !guard.netdev.is_veth && sys::strips_tags(&guard.socket, name) {
        log::warn!(
            "{name} strips VLAN tags before af_xdp sees them; if its link has tagged frames, run \
             `ethtool -K {name} rxvlan off`"
        );
    }
    if hook == Hook::Generic {
        log::warn!(
            "{name} runs XDP only in the slower generic mode, where frames longer than a buffer \
             are lost; on virtual senders run `ethtool -K DEVICE tx off`, or use af_packet"
        );
    }
}

/// The sockets of a port that is being opened.
struct Sockets<'a> {
    request: Request<'a>,
    guard: &'a NetdevGuard,
    chunk_len: usize,
    /// Until a queue refuses it.
    zero_copy: bool,
    refused: Arc<AtomicU64>,
    all: Vec<Arc<Socket>>,
    receivers: Vec<Box<dyn Receiver>>,
    transmitters: Vec<Box<dyn Transmitter>>,
}

impl<'a> Sockets<'a> {
    fn new(
        request: Request<'a>,
        guard: &'a NetdevGuard,
        chunk_len: usize,
        zero_copy: bool,
    ) -> Self {
        let (refused, all, receivers, transmitters) = Default::default();
        Sockets { request, guard, chunk_len, zero_copy, refused, all, receivers, transmitters }
    }

    fn add(&mut self, queue: u32, buffers: usize) -> Result<Arc<Socket>, OpenError> {
        let (Request { pool, ring_len, .. }, netdev) = (self.request, &self.guard.netdev);
        let action = format!("open an XDP socket on queue {queue} of {}", netdev.name);
        let fail = |error| failure(&action, &error);
        let socket =
            Arc::new(Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None).map_err(fail)?);
        queue::register(&socket, pool, self.chunk_len).map_err(|error| {
            match error.raw_os_error() {
                Some(libc::ENOBUFS) => OpenError::new(
                    "the packet pool exceeds the limit on locked memory",
                    "grant CAP_IPC_LOCK, or raise `ulimit -l`",
                ),
                _ => fail(error),
            }
        })?;
        let mut inbound = Inbound::new(&socket, pool, buffers, netdev.is_veth).map_err(fail)?;
        let outbound = if self.transmitters.len() < self.request.transmitters.max(1) {
            let longest = self.chunk_len - HEADROOM;
            Some(Outbound::new(&socket, pool, ring_len, longest, &self.refused).map_err(fail)?)
        } else {
            // The kernel demands one even of a socket that never sends.
            Ring::completion(&socket, 1).map_err(fail)?;
            None
        };
        // Some drivers stock the NIC's ring only once, while binding.
        if !inbound.refill(&mut pool.cache()) {
            let cause = format!("the packet pool cannot fill the rings of {}", netdev.name);
            return Err(OpenError::new(cause, "raise `buffers.count`, or lower `ring`"));
        }
        self.bind(&socket, queue).map_err(fail)?;
        let granted: u32 = sys::option(&socket, libc::SOL_XDP, libc::XDP_OPTIONS).map_err(fail)?;
        self.zero_copy = granted & libc::XDP_OPTIONS_ZEROCOPY != 0;
        if let Some(mut outbound) = outbound {
            outbound.zero_copy = self.zero_copy;
            self.transmitters.push(Box::new(outbound));
        }
        self.receivers.push(Box::new(inbound));
        self.all.push(socket.clone());
        Ok(socket)
    }

    fn bind(&self, socket: &Socket, queue: u32) -> io::Result<()> {
        // Told neither, the kernel tries zero copy and falls back.
        let mode = if self.zero_copy { 0 } else { libc::XDP_COPY };
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: mode | libc::XDP_USE_NEED_WAKEUP,
            sxdp_ifindex: self.guard.netdev.index,
            sxdp_queue_id: queue,
            sxdp_shared_umem_fd: 0,
        };
        // The kernel frees a queue a moment after its last user has gone, as on a restart.
        let deadline = Instant::now() + Duration::from_secs(5);
        loop {
            match sys::bind(socket, address) {
                Err(error)
                    if error.kind() == io::ErrorKind::ResourceBusy && Instant::now() < deadline =>
                {
                    thread::sleep(Duration::from_millis(10));
                }
                other => return other,
            }
        }
    }
}

struct XdpDevice {
    _attachment: OwnedFd,
    all: Vec<Arc<Socket>>,
    refused: Arc<AtomicU64>,
    chunk_len: usize,
    guard: NetdevGuard,
}

impl Device for XdpDevice {
    fn link_up(&self) -> bool {
        self.guard.link_up()
    }

    fn drops(&self) -> DeviceDrops {
        let mut drops = self.guard.drops();
        drops.tx_errors += self.refused.load(Ordering::Relaxed);
        let read = |socket: &Arc<Socket>| {
            sys::option::<libc::xdp_statistics>(socket, libc::SOL_XDP, libc::XDP_STATISTICS).ok()
        };
        for counts in self.all.iter().filter_map(read) {
            drops.rx_missed += counts.rx_ring_full;
            drops.rx_no_buffer += counts.rx_dropped;
            drops.rx_errors += counts.rx_invalid_descs;
            drops.tx_errors += counts.tx_invalid_descs;
        }
        drops
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        check_mtu(mtu, self.chunk_len)?;
        self.guard.check_mtu(mtu)
    }
}
