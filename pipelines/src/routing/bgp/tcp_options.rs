//! TCP MD5 signatures (RFC 2385) and TTL security (RFC 5082), which Linux enforces.

#![allow(unsafe_code)]

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};

/// `struct tcp_md5sig` of linux/tcp.h, with an IPv4 address in its `sockaddr_storage`.
#[repr(C, align(8))]
struct Key {
    family: libc::sa_family_t,
    port: u16,
    address: [u8; 4],
    storage: [u8; 120],
    flags_and_prefix: [u8; 2],
    length: u16,
    interface: i32,
    secret: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

/// Makes `socket` sign for `peer`, and demand signatures from it. An empty secret ends that.
pub(super) fn set_md5_key(socket: &impl AsFd, peer: Ipv4Addr, secret: &str) -> io::Result<()> {
    let mut key = Key {
        family: libc::AF_INET as _,
        port: 0,
        address: peer.octets(),
        storage: [0; _],
        flags_and_prefix: [0; _],
        length: secret.len() as u16,
        interface: 0,
        secret: [0; _],
    };
    let room = key.secret.get_mut(..secret.len()).ok_or(io::ErrorKind::InvalidInput)?;
    room.copy_from_slice(secret.as_bytes());
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &key).map_err(|cause| {
        io::Error::new(cause.kind(), format!("cannot set the TCP MD5 key for {peer}: {cause}"))
    })
}

/// Makes `socket` drop segments that arrive with a lower TTL.
pub(super) fn set_min_ttl(socket: &impl AsFd, ttl: u8) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_IP, libc::IP_MINTTL, &libc::c_int::from(ttl))
}

fn set_option<T>(socket: &impl AsFd, level: i32, name: i32, value: &T) -> io::Result<()> {
    let (socket, size) = (socket.as_fd().as_raw_fd(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the descriptor is borrowed, and the kernel reads only the `size` bytes of `value`.
    let result =
        unsafe { libc::setsockopt(socket, level, name, std::ptr::from_ref(value).cast(), size) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
