//! Keeps Linux's own IPv6 off a device that is a port.
//!
//! Linux gives the device the same link-local address that the port has. It would probe for that
//! address, solicit routers from it as a host, and report the port's groups as left.

use std::io;

use super::netdev::Netdev;
use super::netlink::{Netlink, attribute};
use super::nftables::{
    Chain, DATA_VALUE, Table, commit, expression, load_output_device, nest, number,
};

const CHAIN: &str = "output";

/// While this lives, Linux sends no IPv6 by a device.
pub(super) struct Ipv6OutputDrop {
    _owner: Netlink,
}

impl Ipv6OutputDrop {
    /// None for a device that Linux relies on.
    pub(super) fn new(netdev: &Netdev, netlink: &mut Netlink) -> io::Result<Option<Self>> {
        if netdev.use_by_linux(netlink)?.is_some() {
            return Ok(None);
        }
        let name = format!("catenet-port-{}", netdev.index);
        let table = Table { family: libc::NFPROTO_IPV6, name };
        let (hook, policy) = (libc::NF_INET_LOCAL_OUT, libc::NF_ACCEPT);
        let mut owner = table.create(Chain { name: CHAIN, hook, device: None, policy })?;
        let index = nest(3, attribute(DATA_VALUE, netdev.index.to_ne_bytes()));
        let is_ours = [number(1, libc::NFT_REG_1), number(2, libc::NFT_CMP_EQ), index];
        let conditions = [load_output_device(), expression("cmp", &is_ours)];
        commit(&mut owner, [table.drop_rule(CHAIN, &conditions)])?;
        Ok(Some(Ipv6OutputDrop { _owner: owner }))
    }
}
