//! Drivers for devices that Linux owns.

pub mod af_packet;
pub mod af_xdp;
mod bpf;
mod control_filter;
mod dpdk_netdev;
mod ethtool;
#[cfg(fuzzing)]
pub mod fuzzing;
mod host_tap;
mod ingress_drop;
mod ipv6_output_drop;
mod losses;
mod netdev;
mod netdev_guard;
mod netlink;
mod nftables;
mod offload;
mod receive_filter;
pub mod rtnetlink;
mod sys;
pub mod tap;
mod tun;
pub mod udp;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

pub use dpdk_netdev::{guard_netdev, netdev_of};
pub use host_tap::{
    ArpGuard, HOST_TAP_GATEWAY, HOST_TAP_ROUTE_PROTOCOL, HostTap, HostTapIo, Survey, TapAddress,
};
pub use ingress_drop::is_hidden;

use super::{NetdevState, OpenError};
use crate::buffer::Pool;

/// The device of that name, before it is opened.
pub fn netdev_state(name: &str) -> Option<NetdevState> {
    netdev::Netdev::look_up(name).map(|netdev| netdev.state())
}

/// Whether the device has an XDP program, which keeps af_xdp from it.
pub fn has_xdp_program(name: &str) -> bool {
    netdev::Netdev::look_up(name).is_some_and(|netdev| netdev.has_xdp_program)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The error for a system call that failed while trying to do `action`.
fn failure(action: impl fmt::Display, error: &io::Error) -> OpenError {
    let remedy = match error.raw_os_error().unwrap_or(0) {
        libc::EPERM | libc::EACCES => {
            "run as root, or with CAP_NET_RAW and CAP_NET_ADMIN (af_xdp also needs CAP_BPF and \
             CAP_IPC_LOCK)"
        }
        libc::ENODEV => "`ip link` lists the devices of this network namespace",
        libc::ENOMEM | libc::ENOBUFS => "lower `ring`, `queues` or `buffers.count`",
        libc::EMFILE => "raise the limit on open files (`ulimit -n`)",
        libc::EAFNOSUPPORT | libc::ENOSYS | libc::ENOPROTOOPT => {
            "this kernel or sandbox lacks the feature, so choose another driver"
        }
        _ => "`dmesg` may say more",
    };
    OpenError::new(format!("cannot {action}: {error}"), remedy)
}

/// The longest frame that a fresh buffer of `pool` holds.
fn buffer_room(pool: &Pool) -> Result<usize, OpenError> {
    let packet = pool.cache().allocate();
    let room = packet.map(|mut packet| packet.room_mut().len());
    room.ok_or_else(|| OpenError::new("the packet pool is used up", "raise `buffers.count`"))
}
