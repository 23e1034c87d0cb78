//! Binding sockets so that they share one registration of the pool, which Linux calls a UMEM.

use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use socket2::{Domain, Socket, Type};

use super::queue;
use crate::buffer::Pool;
use crate::port::kernel::{lock, sys};

/// Those of the open ports.
static UMEMS: Mutex<Vec<Weak<Umem>>> = Mutex::new(Vec::new());

/// What all sockets of a registration have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Mode {
    pub(super) chunk_len: usize,
    pub(super) zero_copy: bool,
    /// Whether a frame may span several chunks.
    pub(super) multi_buffer: bool,
}

/// A registration, known by a bound socket that uses it.
pub(super) struct Umem {
    pub(super) socket: Arc<Socket>,
    pool: Pool,
    pub(super) mode: Mode,
}

pub(super) fn socket() -> io::Result<Socket> {
    Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None)
}

/// Linux 6.6 brought it. A flag that it does not know is refused before the device is looked for.
pub(super) fn has_multi_buffer() -> bool {
    let bound = socket().and_then(|socket| bind(&socket, (0, 0), libc::XDP_USE_SG, None));
    bound.is_err_and(|error| error.raw_os_error() == Some(libc::ENODEV))
}

impl Umem {
    /// Binds `socket` to a device's queue. Zero copy is only a wish, and the result says whether
    /// it was granted.
    pub(super) fn bind(
        socket: &Arc<Socket>,
        queue: (u32, u32),
        pool: &Pool,
        mut mode: Mode,
    ) -> io::Result<Arc<Umem>> {
        let suits = |umem: &Arc<Umem>| umem.pool == *pool && umem.mode == mode;
        let latest = lock(&UMEMS).iter().rev().filter_map(Weak::upgrade).find(suits);
        // Sharing fails if the other socket's device is gone, or if ours lacks its zero copy.
        let share =
            |umem: Arc<Umem>| bind(socket, queue, libc::XDP_SHARED_UMEM, Some(&umem.socket));
        if latest.is_none_or(|umem| share(umem).is_err()) {
            queue::register(socket, pool, mode.chunk_len)?;
            // Told neither, the kernel tries zero copy and falls back.
            let copy = if mode.zero_copy { 0 } else { libc::XDP_COPY };
            let chains = if mode.multi_buffer { libc::XDP_USE_SG } else { 0 };
            bind(socket, queue, copy | chains | libc::XDP_USE_NEED_WAKEUP, None)?;
            let granted: u32 = sys::option(socket, libc::SOL_XDP, libc::XDP_OPTIONS)?;
            mode.zero_copy = granted & libc::XDP_OPTIONS_ZEROCOPY != 0;
        }
        let umem = Arc::new(Umem { socket: socket.clone(), pool: pool.clone(), mode });
        let mut umems = lock(&UMEMS);
        umems.retain(|umem| umem.strong_count() > 0);
        umems.push(Arc::downgrade(&umem));
        Ok(umem)
    }

    /// Binds a second socket to this one's queue, and so to its fill ring.
    pub(super) fn share_queue(&self, socket: &Socket, queue: (u32, u32)) -> io::Result<()> {
        bind(socket, queue, libc::XDP_SHARED_UMEM, Some(&self.socket))
    }
}

pub(super) fn statistics(socket: &Socket) -> io::Result<libc::xdp_statistics> {
    sys::option(socket, libc::SOL_XDP, libc::XDP_STATISTICS)
}

fn bind(
    socket: &Socket,
    (device, queue): (u32, u32),
    flags: u16,
    shared: Option<&Socket>,
) -> io::Result<()> {
    let address = libc::sockaddr_xdp {
        sxdp_family: libc::AF_XDP as u16,
        sxdp_flags: flags,
        sxdp_ifindex: device,
        sxdp_queue_id: queue,
        sxdp_shared_umem_fd: shared.map_or(0, |other| other.as_raw_fd() as u32),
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
