//! The system calls that neither `std` nor `socket2` wraps.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use libc::{c_int, socklen_t};
use socket2::Socket;

/// A C structure for which any bytes are a value.
pub(super) trait Plain: Copy {
    fn zeroed() -> Self {
        // SAFETY: the types below hold only integers.
        unsafe { std::mem::zeroed() }
    }
}
impl Plain for u32 {}
impl<const N: usize> Plain for [u32; N] {}
impl Plain for libc::sockaddr_ll {}
impl Plain for libc::tpacket_stats {}
impl Plain for libc::xdp_mmap_offsets {}
impl Plain for libc::xdp_statistics {}

pub(super) fn checked<T: PartialOrd + Default>(status: T) -> io::Result<T> {
    if status < T::default() { Err(io::Error::last_os_error()) } else { Ok(status) }
}

/// For options that the kernel only copies, and that hold no address.
pub(super) fn set_option<T>(socket: &Socket, level: c_int, name: c_int, to: T) -> io::Result<()> {
    let (value, len) = ((&raw const to).cast(), size_of::<T>() as socklen_t);
    // SAFETY: the kernel reads no more than `len` bytes of `to`.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, len) }).map(drop)
}

pub(super) fn option<T: Plain>(socket: &Socket, level: c_int, name: c_int) -> io::Result<T> {
    let (mut value, mut len) = (T::zeroed(), size_of::<T>() as socklen_t);
    let out = (&raw mut value).cast();
    // SAFETY: the kernel writes no more than `len` bytes, and any bytes are a `T`.
    checked(unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, out, &mut len) })?;
    Ok(value)
}

pub(super) fn bind<T>(socket: &Socket, address: T) -> io::Result<()> {
    let (address, len) = ((&raw const address).cast(), size_of::<T>() as socklen_t);
    // SAFETY: the kernel reads no more than `len` bytes of the address.
    checked(unsafe { libc::bind(socket.as_raw_fd(), address, len) }).map(drop)
}

/// Attaches a packet socket to a device. With protocol zero it only sends.
pub(super) fn bind_to_device(socket: &Socket, device: u32, protocol: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: device as i32,
        ..Plain::zeroed()
    };
    bind(socket, address)
}

/// The index of a packet socket's device.
pub(super) fn bound_device(socket: &Socket) -> io::Result<u32> {
    let mut address = libc::sockaddr_ll::zeroed();
    let (out, mut len) = ((&raw mut address).cast(), size_of::<libc::sockaddr_ll>() as socklen_t);
    // SAFETY: the kernel writes no more than `len` bytes, and any bytes are an address.
    checked(unsafe { libc::getsockname(socket.as_raw_fd(), out, &mut len) })?;
    Ok(address.sll_ifindex as u32)
}

/// Sets `SO_RCVBUF` or `SO_SNDBUF`, beyond the system's cap if the process is allowed to.
pub(super) fn set_buffer(socket: &Socket, name: c_int, bytes: usize) -> io::Result<()> {
    let forced = if name == libc::SO_RCVBUF { libc::SO_RCVBUFFORCE } else { libc::SO_SNDBUFFORCE };
    let bytes = c_int::try_from(bytes).unwrap_or(c_int::MAX);
    set_option(socket, libc::SOL_SOCKET, forced, bytes)
        .or_else(|_| set_option(socket, libc::SOL_SOCKET, name, bytes))
}

/// Makes the kernel work on a socket's transmit ring.
#[inline]
pub(super) fn kick(socket: &Socket) -> io::Result<usize> {
    socket.send_with_flags(&[], libc::MSG_DONTWAIT)
}

/// A device request that names `device`.
pub(super) fn device_request(device: &str) -> io::Result<libc::ifreq> {
    if device.is_empty() || device.len() >= libc::IFNAMSIZ || device.contains(['\0', '%']) {
        return Err(io::Error::from_raw_os_error(libc::EINVAL));
    }
    // SAFETY: the structure holds integers and a raw pointer, for which zero is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(device.bytes()).for_each(|(to, byte)| *to = byte as _);
    Ok(request)
}
