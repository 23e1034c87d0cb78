//! Keeps Linux from answering or forwarding frames that a packet socket also receives.
//!
//! Packet sockets see a frame before netfilter's ingress hook does, so a chain there that drops
//! everything hides it from Linux alone. The chain's table is owned by our netlink socket: the
//! kernel removes it when the process ends, however it ends.

use std::io;

use super::netdev::Netdev;
use super::netlink::{ACK, Netlink};
use super::nftables::{Chain, Table};
use crate::port::OpenError;

/// While this lives, Linux ignores what arrives on a device.
pub(super) struct IngressDrop {
    _owner: Netlink,
}

/// Hides `device` from Linux, or logs why not. One that Linux relies on is left alone, so that a
/// mistaken name cannot cut the machine off. Fails only if another catenet has the device.
pub(super) fn keep_linux_off(device: &str) -> Result<Option<IngressDrop>, OpenError> {
    let attempt = || {
        let mut netlink = Netlink::open(libc::NETLINK_ROUTE)?;
        let netdev = Netdev::named(&mut netlink, device)?;
        let Some(reason) = netdev.use_by_linux(&mut netlink)? else {
            return install(&netdev).map(Some);
        };
        log::warn!(
            "{device} {reason}, so Linux sees its frames too and may answer or forward them a \
             second time; to give catenet the device alone, undo that (`ip address flush dev \
             {device}` removes addresses)"
        );
        Ok(None)
    };
    attempt().or_else(|error| {
        if is_hidden(device) {
            let cause = format!("another catenet is using {device}");
            return Err(OpenError::new(cause, "stop it, or choose another `device`"));
        }
        log::warn!(
            "cannot hide {device} from Linux ({error}), which may answer or forward its frames a \
             second time; this needs CAP_NET_ADMIN, and nftables in Linux 5.13 or later"
        );
        Ok(None)
    })
}

fn table(device: &str) -> Table {
    Table { family: libc::NFPROTO_NETDEV, name: format!("catenet-{device}") }
}

/// Whether a catenet hides the device. Making the table cannot tell: another's table and a lack of
/// privilege both give `EPERM`.
pub fn is_hidden(device: &str) -> bool {
    let question = table(device).request(libc::NFT_MSG_GETTABLE, ACK);
    Netlink::open(libc::NETLINK_NETFILTER).and_then(|mut netlink| netlink.ask(question)).is_ok()
}

fn install(Netdev { name, .. }: &Netdev) -> io::Result<IngressDrop> {
    let (hook, policy) = (libc::NF_NETDEV_INGRESS, libc::NF_DROP);
    let chain = Chain { name: "ingress", hook, device: Some(name), policy };
    Ok(IngressDrop { _owner: table(name).create(chain)? })
}
