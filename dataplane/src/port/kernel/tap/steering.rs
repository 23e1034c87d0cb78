//! The program that chooses a tap's queue: the last for control traffic, and the others by flow.

use std::io;
use std::os::fd::OwnedFd;

use crate::port::kernel::bpf::Dialect;
use crate::port::kernel::bpf::extended::{
    self, ADD_REGISTER, COPY, EXIT, Extended, InSocketBuffer, Instruction, Kind, LOAD_FRAME_32,
    MODULO_32, MULTIPLY_32, SET, SHIFT_RIGHT_32, op,
};
use crate::port::kernel::control_filter::{
    AFTER_IPV4, AFTER_IPV6, ETHER_TYPE, NEXT_HEADER, PROTOCOL, TCP, UDP, if_control,
    if_ports_follow,
};
use crate::wire::ethernet;

type Steering = Extended<InSocketBuffer>;

/// For a tap of `ordinary` queues and one more. Register 7 holds the choice, and 8 the hash.
pub(super) fn load(ordinary: usize) -> io::Result<OwnedFd> {
    let start = [op(COPY, 0x16, 0, 0), op(SET, 0x08, 0, 0)];
    let by_flow = [
        op(COPY, 0x87, 0, 0),
        op(SHIFT_RIGHT_32, 0x07, 0, 16),
        op(MODULO_32, 0x07, 0, ordinary as i32),
    ];
    let control = if_control::<Steering>(&[op(SET, 0x07, 0, ordinary as i32)]);
    let end = [op(COPY, 0x70, 0, 0), op(EXIT, 0, 0, 0)];
    let program = [&start[..], &hash_flow(), &by_flow, &control, &end].concat();
    extended::load(Kind::SocketFilter, 0, &program)
}

/// Linux's own hash is not to be had from a program, for a frame that no socket sent.
fn hash_flow() -> Vec<Instruction> {
    let (ports, ports6) = (mix(AFTER_IPV4, 4), mix(AFTER_IPV6, 4));
    let ports = if_ports_follow::<Steering>(&ports);
    let ports = Steering::switch(PROTOCOL, &[(TCP, &ports), (UDP, &ports)]);
    let ports6 = Steering::switch(NEXT_HEADER, &[(TCP, &ports6), (UDP, &ports6)]);
    // Both headers end with their addresses.
    let ipv4 = [mix(AFTER_IPV4 - 8, 8), ports].concat();
    let ipv6 = [mix(AFTER_IPV6 - 32, 32), ports6].concat();
    Steering::switch(ETHER_TYPE, &[(ethernet::TYPE_IPV4, &ipv4), (ethernet::TYPE_IPV6, &ipv6)])
}

fn mix(at: usize, len: usize) -> Vec<Instruction> {
    const GOLDEN_RATIO: u32 = 0x9e37_79b1;
    let word = |at| {
        [
            op(LOAD_FRAME_32, 0x00, 0, at as i32),
            op(ADD_REGISTER, 0x08, 0, 0),
            op(MULTIPLY_32, 0x08, 0, GOLDEN_RATIO as i32),
        ]
    };
    (at..at + len).step_by(4).flat_map(word).collect()
}
