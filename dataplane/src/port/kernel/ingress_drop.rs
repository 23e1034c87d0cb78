//! Keeps Linux from answering or forwarding frames that a packet socket also receives.
//!
//! Packet sockets see a frame before netfilter's ingress hook does, so a chain there that drops
//! everything hides it from Linux alone. The chain's table is owned by our netlink socket: the
//! kernel removes it when the process ends, however it ends.

use std::io;

use super::netdev::Netdev;
use super::netlink::{ACK, Message, Netlink, attribute};
use crate::port::OpenError;

// From linux/netfilter/nf_tables.h.
const SUBSYSTEM: u16 = libc::NFNL_SUBSYS_NFTABLES as u16;
const TABLE_NAME: u16 = 1;
const TABLE_FLAGS: u16 = 2;
const TABLE_IS_OWNED: u32 = 2;
const CHAIN_TABLE: u16 = 1;
const CHAIN_NAME: u16 = 3;
const CHAIN_HOOK: u16 = 4;
const CHAIN_POLICY: u16 = 5;
const HOOK_NUMBER: u16 = 1;
const HOOK_PRIORITY: u16 = 2;
const HOOK_DEVICE: u16 = 3;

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

fn table_name(device: &str) -> String {
    format!("catenet-{device}")
}

fn request(kind: i32, flags: i32) -> Message {
    Message::new(SUBSYSTEM << 8 | kind as u16, flags, &[libc::NFPROTO_NETDEV as u8, 0, 0, 0])
}

/// Whether a catenet hides the device. Making the table cannot tell: another's table and a lack of
/// privilege both give `EPERM`.
pub fn is_hidden(device: &str) -> bool {
    let question = request(libc::NFT_MSG_GETTABLE, ACK).with_text(TABLE_NAME, &table_name(device));
    Netlink::open(libc::NETLINK_NETFILTER).and_then(|mut netlink| netlink.ask(question)).is_ok()
}

fn install(netdev: &Netdev) -> io::Result<IngressDrop> {
    let table = table_name(&netdev.name);
    let boundary = |kind: i32| Message::new(kind as u16, 0, &[0, 0, 0, SUBSYSTEM as u8]);
    let create =
        |kind: i32, flags: i32| request(kind, flags | libc::NLM_F_CREATE | libc::NLM_F_EXCL);
    let hook = [
        attribute(HOOK_NUMBER, libc::NF_NETDEV_INGRESS.to_be_bytes()),
        attribute(HOOK_PRIORITY, 0i32.to_be_bytes()),
        attribute(HOOK_DEVICE, [&netdev.name, "\0"].concat()),
    ];
    let mut owner = Netlink::open(libc::NETLINK_NETFILTER)?;
    owner.ask_all([
        boundary(libc::NFNL_MSG_BATCH_BEGIN),
        create(libc::NFT_MSG_NEWTABLE, 0)
            .with_text(TABLE_NAME, &table)
            .with(TABLE_FLAGS, TABLE_IS_OWNED.to_be_bytes()),
        create(libc::NFT_MSG_NEWCHAIN, ACK)
            .with_text(CHAIN_TABLE, &table)
            .with_text(CHAIN_NAME, "ingress")
            .with(CHAIN_HOOK | libc::NLA_F_NESTED as u16, hook.concat())
            .with(CHAIN_POLICY, libc::NF_DROP.to_be_bytes()),
        boundary(libc::NFNL_MSG_BATCH_END),
    ])?;
    Ok(IngressDrop { _owner: owner })
}
