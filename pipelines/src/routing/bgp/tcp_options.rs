//! The options of BGP's sockets, among them TCP MD5 signatures (RFC 2385) and TTL security
//! (RFC 5082), which Linux enforces.

#![allow(unsafe_code)]

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};

use catenet_dataplane::IpFamily;
use socket2::{SockAddr, SockAddrStorage, Socket};

/// Precedence 6, for routing traffic (RFC 4271 appendix E).
const NETWORK_CONTROL: u32 = 0xc0;

/// `struct tcp_md5sig` of linux/tcp.h.
#[repr(C)]
struct Key {
    address: SockAddrStorage,
    flags_and_prefix: [u8; 2],
    length: u16,
    interface: i32,
    secret: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

/// Makes `socket` sign for `peer`, and demand signatures from it. An empty secret ends that.
pub(super) fn set_md5_key(socket: &impl AsFd, peer: IpAddr, secret: &str) -> io::Result<()> {
    let mut key = Key {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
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

/// Sets the TTL or hop limit of what `socket` sends, and marks it as routing traffic.
pub(super) fn set_ip_header(socket: &Socket, family: IpFamily, ttl: u8) -> io::Result<()> {
    match family {
        IpFamily::V4 => socket.set_ttl_v4(ttl.into()).and(socket.set_tos_v4(NETWORK_CONTROL)),
        IpFamily::V6 => {
            socket.set_unicast_hops_v6(ttl.into()).and(socket.set_tclass_v6(NETWORK_CONTROL))
        }
    }
}

/// Makes `socket` drop segments that arrive with a lower TTL or hop limit.
pub(super) fn set_min_ttl(socket: &impl AsFd, family: IpFamily, ttl: u8) -> io::Result<()> {
    let (level, name) = match family {
        IpFamily::V4 => (libc::IPPROTO_IP, libc::IP_MINTTL),
        IpFamily::V6 => (libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT),
    };
    set_option(socket, level, name, &libc::c_int::from(ttl))
}

fn set_option<T>(socket: &impl AsFd, level: i32, name: i32, value: &T) -> io::Result<()> {
    let (socket, size) = (socket.as_fd().as_raw_fd(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the descriptor is borrowed, and the kernel reads only the `size` bytes of `value`.
    let result =
        unsafe { libc::setsockopt(socket, level, name, std::ptr::from_ref(value).cast(), size) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
