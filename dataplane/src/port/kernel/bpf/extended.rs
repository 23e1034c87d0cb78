//! eBPF's instructions (RFC 9669), and the system call that loads them.
#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::os::fd::{FromRawFd, OwnedFd};

use super::{Dialect, Field};
use crate::port::kernel::sys;

// Operations. Those on 32 bits say so.
pub(crate) const SET: u8 = 0xb7;
pub(crate) const COPY: u8 = 0xbf;
pub(crate) const ADD: u8 = 0x07;
pub(crate) const ADD_REGISTER: u8 = 0x0f;
pub(crate) const ADD_ATOMICALLY: u8 = 0xdb;
pub(crate) const OR: u8 = 0x47;
pub(crate) const MULTIPLY_32: u8 = 0x24;
pub(crate) const SHIFT_RIGHT_32: u8 = 0x74;
pub(crate) const MODULO_32: u8 = 0x94;
pub(crate) const LOAD_32: u8 = 0x61;
pub(crate) const LOAD_WIDE: u8 = 0x18;
/// From the socket buffer in register 6, to register 0. A load beyond its end returns 0.
pub(crate) const LOAD_FRAME_32: u8 = 0x20;
pub(crate) const SKIP_UNLESS_EQUAL: u8 = 0x55;
pub(crate) const CALL: u8 = 0x85;
pub(crate) const EXIT: u8 = 0x95;
const AND: u8 = 0x57;
const SKIP: u8 = 0x05;

#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct Instruction {
    operation: u8,
    /// The source register in the high half, the destination in the low.
    registers: u8,
    offset: i16,
    immediate: i32,
}

pub(crate) const fn op(operation: u8, registers: u8, offset: i16, immediate: i32) -> Instruction {
    Instruction { operation, registers, offset, immediate }
}

/// Where a program finds the frame.
pub(crate) trait Frame {
    /// Skips `count` instructions after these if the frame is shorter than `len`.
    fn skip_if_shorter(len: u32, count: i16) -> Vec<Instruction>;
    /// Puts one or two bytes into register 0, as a number.
    fn read(at: u32, len: u32) -> Vec<Instruction>;
}

/// Between registers 2 and 3, as XDP gives it. Register 4 is overwritten.
pub(crate) struct InMemory;

impl Frame for InMemory {
    fn skip_if_shorter(len: u32, count: i16) -> Vec<Instruction> {
        let skip_if_above = 0x2d;
        vec![op(COPY, 0x24, 0, 0), op(ADD, 0x04, 0, len as i32), op(skip_if_above, 0x34, count, 0)]
    }

    fn read(at: u32, len: u32) -> Vec<Instruction> {
        let (load_8, load_16, from_big_endian) = (0x71, 0x69, 0xdc);
        match len {
            1 => vec![op(load_8, 0x20, at as i16, 0)],
            _ => vec![op(load_16, 0x20, at as i16, 0), op(from_big_endian, 0x00, 0, 16)],
        }
    }
}

/// In the socket buffer of register 6. Registers 1 to 5 are overwritten.
pub(crate) struct InSocketBuffer;

impl Frame for InSocketBuffer {
    fn skip_if_shorter(len: u32, count: i16) -> Vec<Instruction> {
        let (len_at, skip_if_below) = (0, 0xa5);
        vec![op(LOAD_32, 0x60, len_at, 0), op(skip_if_below, 0x00, count, len as i32)]
    }

    fn read(at: u32, len: u32) -> Vec<Instruction> {
        let (load_frame_8, load_frame_16) = (0x30, 0x28);
        vec![op(if len == 1 { load_frame_8 } else { load_frame_16 }, 0x00, 0, at as i32)]
    }
}

pub(crate) struct Extended<F>(PhantomData<F>);

impl<F: Frame> Dialect for Extended<F> {
    type Instruction = Instruction;

    fn load(field: Field, count: usize) -> Vec<Instruction> {
        let mut load = F::read(field.at, field.len);
        load.extend(field.mask.map(|mask| op(AND, 0x00, 0, mask.into())));
        [F::skip_if_shorter(field.end(), (load.len() + count) as i16), load].concat()
    }

    fn skip_unless(value: u16, count: usize) -> Instruction {
        op(SKIP_UNLESS_EQUAL, 0x00, count as i16, value.into())
    }

    fn skip(count: usize) -> Instruction {
        op(SKIP, 0x00, count as i16, 0)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    SocketFilter = 1,
    Xdp = 6,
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

pub(crate) fn load(kind: Kind, flags: u32, instructions: &[Instruction]) -> io::Result<OwnedFd> {
    const PROGRAM_LOAD: i32 = 5;
    let load = Load {
        kind: kind as u32,
        count: instructions.len() as u32,
        instructions: instructions.as_ptr().expose_provenance() as u64,
        licence: c"".as_ptr().expose_provenance() as u64,
        log_and_version: [0; 5],
        flags,
        name: *b"catenet\0\0\0\0\0\0\0\0\0",
    };
    // SAFETY: both addresses outlive the call, which gives a new descriptor.
    unsafe { create(PROGRAM_LOAD, &load) }
}

/// # Safety
/// Any address in `attributes` is valid for what `command` does with it.
pub(crate) unsafe fn bpf<T>(command: i32, attributes: &T) -> io::Result<i32> {
    let attributes: *const T = attributes;
    // SAFETY: the kernel reads no more than a `T`; the caller vouches for the rest.
    sys::checked(unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) } as i32)
}

/// # Safety
/// As for [`bpf`], and `command` gives a new descriptor.
pub(crate) unsafe fn create<T>(command: i32, attributes: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for both.
    unsafe { Ok(OwnedFd::from_raw_fd(bpf(command, attributes)?)) }
}
