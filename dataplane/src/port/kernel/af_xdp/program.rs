//! The XDP program that steers each receive queue to its socket.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use socket2::Socket;

use crate::port::kernel::sys;

// Commands of bpf(2).
const MAP_CREATE: i32 = 0;
const MAP_LOOKUP: i32 = 1;
const MAP_UPDATE: i32 = 2;
const PROGRAM_LOAD: i32 = 5;
const LINK_CREATE: i32 = 28;

/// Where in the kernel the program runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hook {
    /// In the network stack, for any device.
    Generic = 2,
    /// In the device's driver.
    Native = 4,
}

pub(super) struct Program {
    sockets: OwnedFd,
    /// One counter, of the frames whose queue had no socket.
    unserved: OwnedFd,
    code: OwnedFd,
}

#[repr(C)]
struct Instruction {
    operation: u8,
    /// The source register in the high half, the destination in the low.
    registers: u8,
    offset: i16,
    immediate: i32,
}

#[repr(C)]
struct Load {
    kind: u32,
    count: u32,
    instructions: u64,
    licence: u64,
    log_and_version: [u32; 5],
    flags: u32,
    name: [u8; 16],
}

/// ```c
/// action = bpf_redirect_map(sockets, context->rx_queue_index, XDP_DROP);
/// if (action == XDP_DROP) __sync_fetch_and_add(unserved, 1);
/// return action;
/// ```
fn instructions(sockets: &OwnedFd, unserved: &OwnedFd) -> [Instruction; 11] {
    let (load_word, load_wide, set, call, exit) = (0x61, 0x18, 0xb7, 0x85, 0x95);
    let (skip_unless_equal, add_atomically) = (0x55, 0xdb);
    let (queue_index_at, xdp_drop, redirect_map) = (16, 1, 51);
    [
        (load_word, 0x12, queue_index_at, 0),
        // Source "register" 1 marks the value as a map's descriptor.
        (load_wide, 0x11, 0, sockets.as_raw_fd()),
        (0, 0, 0, 0),
        (set, 0x03, 0, xdp_drop),
        (call, 0, 0, redirect_map),
        (skip_unless_equal, 0x00, 4, xdp_drop),
        // And 2 asks for the address of the map's first value.
        (load_wide, 0x21, 0, unserved.as_raw_fd()),
        (0, 0, 0, 0),
        (set, 0x02, 0, 1),
        (add_atomically, 0x21, 0, 0),
        (exit, 0, 0, 0),
    ]
    .map(|(operation, registers, offset, immediate)| Instruction {
        operation,
        registers,
        offset,
        immediate,
    })
}

impl Program {
    pub(super) fn load(queues: usize, multi_buffer: bool) -> io::Result<Program> {
        const ARRAY_MAP: u32 = 2;
        const SOCKET_MAP: u32 = 17;
        const XDP_PROGRAM: u32 = 6;
        const HAS_FRAGMENTS: u32 = 1 << 5;
        // SAFETY: the attributes hold no address, and the command gives a new descriptor.
        let sockets = unsafe { create(MAP_CREATE, &[SOCKET_MAP, 4, 4, queues as u32])? };
        // SAFETY: as above.
        let unserved = unsafe { create(MAP_CREATE, &[ARRAY_MAP, 4, 8, 1])? };
        let instructions = instructions(&sockets, &unserved);
        let load = Load {
            kind: XDP_PROGRAM,
            count: instructions.len() as u32,
            instructions: instructions.as_ptr().expose_provenance() as u64,
            licence: c"".as_ptr().expose_provenance() as u64,
            log_and_version: [0; 5],
            flags: if multi_buffer { HAS_FRAGMENTS } else { 0 },
            name: *b"catenet\0\0\0\0\0\0\0\0\0",
        };
        // SAFETY: both addresses outlive the call, which gives a new descriptor.
        Ok(Program { code: unsafe { create(PROGRAM_LOAD, &load)? }, sockets, unserved })
    }

    /// The program stays attached until the result is closed, so it cannot outlive the process.
    pub(super) fn attach(&self, device: u32, hook: Hook) -> io::Result<OwnedFd> {
        const AT_XDP: u32 = 37;
        // SAFETY: the attributes hold no address, and the command gives a new descriptor.
        unsafe { create(LINK_CREATE, &[self.code.as_raw_fd() as u32, device, AT_XDP, hook as u32]) }
    }

    pub(super) fn unserved(&self) -> u64 {
        let (key, mut count) = (0u32, 0u64);
        let attributes = [
            self.unserved.as_raw_fd() as u64,
            (&raw const key).expose_provenance() as u64,
            (&raw mut count).expose_provenance() as u64,
        ];
        // SAFETY: the key is four bytes and the value eight, as the map's are.
        unsafe { bpf(MAP_LOOKUP, &attributes) }.map_or(0, |_| count)
    }

    pub(super) fn steer(&self, queue: u32, socket: &Socket) -> io::Result<()> {
        let value = socket.as_raw_fd();
        let attributes = [
            self.sockets.as_raw_fd() as u64,
            (&raw const queue).expose_provenance() as u64,
            (&raw const value).expose_provenance() as u64,
        ];
        // SAFETY: the key and the value are four bytes each, as the map's are.
        unsafe { bpf(MAP_UPDATE, &attributes).map(drop) }
    }
}

/// # Safety
/// Any address in `attributes` is valid for what `command` does with it.
unsafe fn bpf<T>(command: i32, attributes: &T) -> io::Result<i32> {
    let attributes: *const T = attributes;
    // SAFETY: the kernel reads no more than a `T`; the caller vouches for the rest.
    sys::checked(unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) } as i32)
}

/// # Safety
/// As for [`bpf`], and `command` gives a new descriptor.
unsafe fn create<T>(command: i32, attributes: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for both.
    unsafe { Ok(OwnedFd::from_raw_fd(bpf(command, attributes)?)) }
}
