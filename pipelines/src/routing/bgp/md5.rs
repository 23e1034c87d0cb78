//! TCP MD5 signatures (RFC 2385), which Linux makes and checks.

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
pub(super) fn set_key(socket: &impl AsFd, peer: Ipv4Addr, secret: &str) -> io::Result<()> {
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
    let (socket, size) = (socket.as_fd().as_raw_fd(), size_of::<Key>() as libc::socklen_t);
    // SAFETY: the descriptor is borrowed, and the kernel reads only the `size` bytes of `key`.
    let result = unsafe {
        libc::setsockopt(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, (&raw const key).cast(), size)
    };
    if result == 0 {
        return Ok(());
    }
    let cause = io::Error::last_os_error();
    Err(io::Error::new(cause.kind(), format!("cannot set the TCP MD5 key for {peer}: {cause}")))
}
