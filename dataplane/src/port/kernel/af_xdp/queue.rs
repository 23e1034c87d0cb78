//! An XDP socket's two directions. Buffers pass between the pool and the kernel without a copy.
//!
//! Those that the kernel holds at the end are never taken back: it unbinds a closed socket in its
//! own time, and until then a NIC may still write to them.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use libc::xdp_desc;
use socket2::Socket;

use super::ring::{Producer, Ring};
use super::umem::Mode;
use crate::buffer::{BURST, Burst, Cache, HEADROOM, Packet, Pool};
use crate::port::kernel::offload::finish_checksum;
use crate::port::kernel::sys;
use crate::port::{Receiver, Transmitter};
use crate::wire::ethernet::HEADER_LEN;

/// The kernel leaves this much of a chunk free before a received frame.
pub(super) const KERNEL_HEADROOM: usize = 256;
/// A queue's buffers beyond its ring's length, which are there for control traffic.
pub(super) const RESERVED_BUFFERS: usize = 64;
/// Frames that one system call sends in copy mode.
const COPY_BATCH: usize = 32;
/// An offset of one, which marks the address of a piece that is not its frame's last.
const NOT_LAST: u64 = 1 << libc::XSK_UNALIGNED_BUF_OFFSET_SHIFT;
/// More than any buffer holds.
const LONGEST_GATHERED: usize = 16 << 10;

/// Registers the whole pool with the socket. A chunk starts just after a buffer's descriptor,
/// which the kernel thus never writes to.
pub(super) fn register(socket: &Socket, pool: &Pool, chunk_len: usize) -> io::Result<()> {
    let memory = pool.memory();
    let region = libc::xdp_umem_reg {
        addr: memory.expose_provenance() as u64,
        len: memory.len() as u64,
        chunk_size: chunk_len as u32,
        headroom: 0,
        flags: libc::XDP_UMEM_UNALIGNED_CHUNK_FLAG,
        tx_metadata_len: 0,
    };
    let (region, len) = ((&raw const region).cast(), size_of_val(&region) as libc::socklen_t);
    // SAFETY: the kernel pins the pages, and touches only the chunks that we put in its rings.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_XDP, libc::XDP_UMEM_REG, region, len)
    };
    sys::checked(status).map(drop)
}

/// An unaligned address holds a chunk's start, and above it an offset into the chunk.
#[inline]
fn offset_of(address: u64) -> usize {
    ((address & libc::XSK_UNALIGNED_BUF_ADDR_MASK)
        + (address >> libc::XSK_UNALIGNED_BUF_OFFSET_SHIFT)) as usize
}

/// One of the device's receive queues.
pub(super) struct Inbound {
    pool: Pool,
    fill: Ring<u64>,
    ordinary: Arrivals,
    /// A second socket, which has a receive ring of its own but shares the fill ring.
    control: Option<Arrivals>,
    /// How many more buffers the kernel should have.
    owed: usize,
    buffers: usize,
    pub(super) finishes_checksums: bool,
    pub(super) busy_poll: bool,
}

/// A socket and its receive ring.
struct Arrivals {
    socket: Arc<Socket>,
    ring: Ring<xdp_desc>,
    /// The pieces so far of a frame that spans several chunks.
    gathered: Vec<u8>,
}

impl Arrivals {
    fn new(socket: &Arc<Socket>, len: usize) -> io::Result<Arrivals> {
        let (ring, gathered) = (Ring::receive(socket, len)?, Vec::with_capacity(LONGEST_GATHERED));
        Ok(Arrivals { socket: socket.clone(), ring, gathered })
    }

    /// Takes up to `most` buffers, and counts them.
    #[inline]
    fn take(&mut self, most: usize, pool: &Pool, burst: &mut Burst, cache: &mut Cache) -> usize {
        self.ring.consume(most, |entry| {
            // SAFETY: the kernel returns, once, a chunk that `refill` lent it.
            let mut packet = unsafe { pool.take_back(offset_of(entry.addr), entry.len as _) };
            let last = entry.options & libc::XDP_PKT_CONTD == 0;
            if !last || !self.gathered.is_empty() {
                let Some(whole) = gather(&mut self.gathered, packet, last, cache) else { return };
                packet = whole;
            }
            burst.push(packet);
        })
    }
}

impl Inbound {
    pub(super) fn new(
        socket: &Arc<Socket>,
        control: Option<&Arc<Socket>>,
        pool: &Pool,
        buffers: usize,
    ) -> io::Result<Inbound> {
        let (ring_len, buffers) = match control {
            // Either ring, when full, leaves some buffers to the other.
            Some(_) => (1 << buffers.ilog2(), buffers + RESERVED_BUFFERS),
            None => (buffers, buffers),
        };
        Ok(Inbound {
            // The kernel is slow to publish what it has consumed.
            fill: Ring::fill(socket, 2 * buffers)?,
            ordinary: Arrivals::new(socket, ring_len)?,
            control: control.map(|socket| Arrivals::new(socket, ring_len)).transpose()?,
            pool: pool.clone(),
            owed: buffers,
            buffers,
            finishes_checksums: false,
            busy_poll: false,
        })
    }

    /// Gives true if the kernel now has all its buffers.
    #[inline]
    pub(super) fn refill(&mut self, cache: &mut Cache) -> bool {
        self.fill.produce(|fill| {
            let count = self.owed.min(fill.room());
            for packet in std::iter::from_fn(|| cache.allocate()).take(count) {
                fill.push((self.pool.lend(packet) - HEADROOM) as u64);
                self.owed -= 1;
            }
        });
        self.owed == 0
    }
}

impl Drop for Inbound {
    fn drop(&mut self) {
        // SAFETY: only this takes them back, and the kernel pinned the pool when it was registered.
        unsafe { self.pool.write_off(self.buffers - self.owed) };
    }
}

/// Adds a piece to `gathered`, and gives the whole frame with the last.
#[cold]
fn gather(gathered: &mut Vec<u8>, piece: Packet, last: bool, cache: &mut Cache) -> Option<Packet> {
    gathered.extend(&piece.frame()[..piece.frame().len().min(LONGEST_GATHERED - gathered.len())]);
    // Which also leaves the cache a buffer for the copy.
    cache.free(piece);
    if !last {
        return None;
    }
    let whole = cache.copy_of(gathered);
    gathered.clear();
    whole
}

impl Receiver for Inbound {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        if let Some(control) = &mut self.control {
            // Half at most, so that a flood of it does not stop the rest.
            self.owed += control.take((BURST - burst.len()) / 2, &self.pool, burst, cache);
        }
        self.owed += self.ordinary.take(BURST - burst.len(), &self.pool, burst, cache);
        if self.finishes_checksums {
            burst.iter_mut().for_each(|packet| finish_checksum(packet.frame_mut()));
        }
        if self.owed > 0 {
            self.refill(cache);
        }
        if self.fill.needs_wakeup() || self.busy_poll && !burst.is_full() {
            drop(self.ordinary.socket.recv_with_flags(&mut [], libc::MSG_DONTWAIT));
        }
    }

    fn readable(&self) -> Option<RawFd> {
        // A socket that is short of buffers may never become readable.
        (self.owed == 0).then(|| self.ordinary.socket.as_raw_fd())
    }

    fn also_readable(&self) -> Option<RawFd> {
        self.control.as_ref().map(|control| control.socket.as_raw_fd())
    }
}

pub(super) struct Outbound {
    socket: Arc<Socket>,
    pool: Pool,
    queued: Ring<xdp_desc>,
    completed: Ring<u64>,
    /// Buffers that the kernel holds, and the most that it may.
    in_flight: usize,
    capacity: usize,
    /// The kernel skips a longer frame and never gives its buffer back.
    longest: usize,
    /// Whether a longer frame is sent in pieces.
    multi_buffer: bool,
    pub(super) zero_copy: bool,
    pub(super) busy_poll: bool,
    refused: Arc<AtomicU64>,
}

impl Outbound {
    pub(super) fn new(
        socket: &Arc<Socket>,
        pool: &Pool,
        capacity: usize,
        mode: Mode,
        refused: &Arc<AtomicU64>,
    ) -> io::Result<Outbound> {
        let longest = mode.chunk_len - HEADROOM;
        // In copy mode a NIC's queued frames count against this; the ring should be the limit.
        sys::set_buffer(socket, libc::SO_SNDBUF, capacity * longest)?;
        Ok(Outbound {
            queued: Ring::transmit(socket, capacity)?,
            completed: Ring::completion(socket, capacity)?,
            socket: socket.clone(),
            pool: pool.clone(),
            in_flight: 0,
            capacity,
            longest,
            multi_buffer: mode.multi_buffer,
            zero_copy: false,
            busy_poll: false,
            refused: refused.clone(),
        })
    }

    #[inline]
    fn reclaim(&mut self, cache: &mut Cache) {
        self.completed.consume(usize::MAX, |address| {
            if address < NOT_LAST {
                // SAFETY: the kernel returns, once and in order, the addresses that `transmit` lent
                // it, and this is the last of its buffer.
                cache.free(unsafe { self.pool.take_back(offset_of(address), 0) });
                self.in_flight -= 1;
            }
        });
    }

    fn kick(&mut self) {
        if self.zero_copy {
            if self.busy_poll || self.queued.needs_wakeup() {
                drop(sys::kick(&self.socket));
            }
            return;
        }
        let mut batches = self.queued.backlog().div_ceil(COPY_BATCH);
        while batches > 0 && self.queued.backlog() > 0 {
            match sys::kick(&self.socket).map_err(|error| error.kind()) {
                // The device dropped one frame, and the call ended there.
                Err(io::ErrorKind::ResourceBusy) => {
                    _ = self.refused.fetch_add(1, Ordering::Relaxed)
                }
                Err(io::ErrorKind::WouldBlock) => batches -= 1,
                _ => return,
            }
        }
    }
}

impl Drop for Outbound {
    fn drop(&mut self) {
        // SAFETY: only this takes them back, and the kernel pinned the pool when it was registered.
        unsafe { self.pool.write_off(self.in_flight) };
    }
}

/// Replaces a packet of another pool by a copy in ours, or gives false.
#[inline]
fn adopt(packet: &mut Packet, cache: &mut Cache) -> bool {
    cache.pool().owns(packet) || cache.copy_of(packet.frame()).map(|copy| *packet = copy).is_some()
}

/// Queues the frame at `offset` in pieces of up to `longest` bytes.
#[inline]
fn push(queue: &mut Producer<xdp_desc>, mut offset: usize, mut len: usize, longest: usize) {
    while len > longest {
        let addr = NOT_LAST | (offset - 1) as u64;
        queue.push(xdp_desc { addr, len: longest as u32, options: libc::XDP_PKT_CONTD });
        (offset, len) = (offset + longest, len - longest);
    }
    queue.push(xdp_desc { addr: offset as u64, len: len as u32, options: 0 });
}

impl Transmitter for Outbound {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        self.reclaim(cache);
        self.queued.produce(|queue| {
            let mut room = queue.room();
            let ready = burst.iter_mut().take(self.capacity - self.in_flight).map_while(|packet| {
                let pieces = match packet.frame().len() {
                    ..HEADER_LEN => return None,
                    len if len <= self.longest => 1,
                    len => self.multi_buffer.then(|| len.div_ceil(self.longest))?,
                };
                room = room.checked_sub(pieces)?;
                (adopt(packet, cache) && packet.defect().is_none()).then_some(())
            });
            let count = ready.count();
            burst.drain_front(count, |packet| {
                let len = packet.frame().len();
                push(queue, self.pool.lend(packet), len, self.longest);
            });
            self.in_flight += count;
        });
        self.tidy(cache);
    }

    fn tidy(&mut self, cache: &mut Cache) {
        if self.in_flight > 0 {
            self.kick();
            self.reclaim(cache);
        }
    }
}
