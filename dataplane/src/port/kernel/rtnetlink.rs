//! Reading Linux's routes and devices, and hearing of their changes.

use std::io;
use std::time::Duration;

use super::netdev::{self, Netdev};
use super::netlink::{DUMP, Message};
pub use super::netlink::{Netlink, Received};
use crate::IpFamily;

const DUMP_PATIENCE: Duration = Duration::from_secs(30);

/// Calls `each` with the body of every route of the family, of all tables.
pub fn dump_routes(family: IpFamily, each: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let mut rtmsg = [0; 12];
    rtmsg[0] = if family == IpFamily::V4 { libc::AF_INET } else { libc::AF_INET6 } as u8;
    dump(Message::new(libc::RTM_GETROUTE, DUMP, &rtmsg), each)
}

/// Each device's index and name.
pub fn devices() -> io::Result<Vec<(u32, Vec<u8>)>> {
    let mut devices = Vec::new();
    dump(netdev::query(0, DUMP), |body| {
        devices.extend(Netdev::parse(body).map(|netdev| (netdev.index, netdev.name.into_bytes())));
        Ok(())
    })?;
    Ok(devices)
}

/// On a socket of its own, so that a dump that is given up leaves nothing for the next to read.
pub(super) fn dump(
    request: Message,
    mut each: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut netlink = Netlink::subscribe(&[], DUMP_PATIENCE)?;
    let changed = netlink.exchange([request], |reply| each(reply.body))?;
    if changed { Err(io::Error::other("it changed while it was being read")) } else { Ok(()) }
}
