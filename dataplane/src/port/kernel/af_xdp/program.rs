//! The XDP program that steers each receive queue to its two sockets.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use socket2::Socket;

use crate::port::kernel::bpf::Dialect;
use crate::port::kernel::bpf::extended::{
    self, ADD, ADD_ATOMICALLY, ADD_REGISTER, CALL, COPY, EXIT, Extended, InMemory, Instruction,
    Kind, LOAD_32, LOAD_WIDE, OR, SET, SKIP_UNLESS_EQUAL, bpf, create, op,
};
use crate::port::kernel::control_filter::{ETHER_TYPE, if_control};
use crate::wire::ethernet;

// Commands of bpf(2).
const MAP_CREATE: i32 = 0;
const MAP_LOOKUP: i32 = 1;
const MAP_UPDATE: i32 = 2;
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

/// The map has each queue's socket and then its control socket. Register 6 holds the key.
///
/// ```c
/// key = 2 * context->rx_queue_index + is_control(frame);
/// action = bpf_redirect_map(sockets, key, XDP_DROP);
/// if (action == XDP_DROP) __sync_fetch_and_add(unserved, 1);
/// return action;
/// ```
fn instructions(sockets: &OwnedFd, unserved: &OwnedFd) -> Vec<Instruction> {
    type Xdp = Extended<InMemory>;
    let (data_at, data_end_at, queue_index_at, xdp_drop, redirect_map) = (0, 4, 16, 1, 51);
    let start = [
        op(LOAD_32, 0x12, data_at, 0),
        op(LOAD_32, 0x13, data_end_at, 0),
        op(LOAD_32, 0x16, queue_index_at, 0),
        op(ADD_REGISTER, 0x66, 0, 0),
    ];
    let untag = Xdp::switch(ETHER_TYPE, &[(ethernet::TYPE_VLAN, &[op(ADD, 0x02, 0, 4)])]);
    let redirect = [
        op(COPY, 0x62, 0, 0),
        // Source "register" 1 marks the value as a map's descriptor.
        op(LOAD_WIDE, 0x11, 0, sockets.as_raw_fd()),
        op(0, 0, 0, 0),
        op(SET, 0x03, 0, xdp_drop),
        op(CALL, 0, 0, redirect_map),
        op(SKIP_UNLESS_EQUAL, 0x00, 4, xdp_drop),
        // And 2 asks for the address of the map's first value.
        op(LOAD_WIDE, 0x21, 0, unserved.as_raw_fd()),
        op(0, 0, 0, 0),
        op(SET, 0x02, 0, 1),
        op(ADD_ATOMICALLY, 0x21, 0, 0),
        op(EXIT, 0, 0, 0),
    ];
    [&start[..], &untag, &if_control::<Xdp>(&[op(OR, 0x06, 0, 1)]), &redirect].concat()
}

impl Program {
    pub(super) fn load(queues: usize, multi_buffer: bool) -> io::Result<Program> {
        const ARRAY_MAP: u32 = 2;
        const SOCKET_MAP: u32 = 17;
        const HAS_FRAGMENTS: u32 = 1 << 5;
        // SAFETY: the attributes hold no address, and the command gives a new descriptor.
        let sockets = unsafe { create(MAP_CREATE, &[SOCKET_MAP, 4, 4, 2 * queues as u32])? };
        // SAFETY: as above.
        let unserved = unsafe { create(MAP_CREATE, &[ARRAY_MAP, 4, 8, 1])? };
        let flags = if multi_buffer { HAS_FRAGMENTS } else { 0 };
        let code = extended::load(Kind::Xdp, flags, &instructions(&sockets, &unserved))?;
        Ok(Program { code, sockets, unserved })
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

    /// `control` may be `socket` itself.
    pub(super) fn steer(&self, queue: u32, socket: &Socket, control: &Socket) -> io::Result<()> {
        self.set_socket(2 * queue, socket)?;
        self.set_socket(2 * queue + 1, control)
    }

    fn set_socket(&self, key: u32, socket: &Socket) -> io::Result<()> {
        let value = socket.as_raw_fd();
        let attributes = [
            self.sockets.as_raw_fd() as u64,
            (&raw const key).expose_provenance() as u64,
            (&raw const value).expose_provenance() as u64,
        ];
        // SAFETY: the key and the value are four bytes each, as the map's are.
        unsafe { bpf(MAP_UPDATE, &attributes).map(drop) }
    }
}
