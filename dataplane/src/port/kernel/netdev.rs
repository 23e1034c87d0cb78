//! Reading and changing Linux's network devices.

use std::io;

use super::netlink::{ACK, DUMP, Message, Netlink, field, find, find_u32};
use crate::MacAddr;
use crate::port::{DeviceDrops, NetdevState};

/// The length of `struct ifinfomsg`.
const FIXED_LEN: usize = 16;
// From linux/if_link.h.
const XDP_ATTACHED: u16 = 2;
const TUN_PERSIST: u16 = 6;

/// A device as it was when asked for.
#[derive(Clone)]
pub(super) struct Netdev {
    pub(super) index: u32,
    /// Its primary name.
    pub(super) name: String,
    pub(super) mtu: u32,
    /// None unless it is an Ethernet device.
    pub(super) mac: Option<MacAddr>,
    /// As `ip link add` calls it. A NIC has none.
    kind: Vec<u8>,
    /// The most receive queues that it can have.
    pub(super) queue_limit: usize,
    pub(super) has_xdp_program: bool,
    pub(super) is_persistent_tap: bool,
    pub(super) drops: DeviceDrops,
    /// Frames that it received, and that its driver or Linux dropped for any reason.
    pub(super) receive_drops: u64,
    /// Frames that Linux sent to it and it had no room for.
    pub(super) send_drops: u64,
    flags: u32,
    has_master: bool,
    /// The device in this namespace that is its peer, or that it stands on as a VLAN device does.
    pub(super) link: Option<u32>,
}

impl Netdev {
    pub(super) fn named(netlink: &mut Netlink, name: &str) -> io::Result<Netdev> {
        const MAX_ALTERNATIVE_NAME: usize = 127;
        if name.len() > MAX_ALTERNATIVE_NAME || name.contains('\0') {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        let short = name.len() < libc::IFNAMSIZ;
        let key = if short { libc::IFLA_IFNAME } else { libc::IFLA_ALT_IFNAME };
        Netdev::get(netlink, query(0, ACK).with_text(key, name))
    }

    pub(super) fn look_up(name: &str) -> Option<Netdev> {
        Netdev::named(&mut Netlink::open(libc::NETLINK_ROUTE).ok()?, name).ok()
    }

    pub(super) fn numbered(netlink: &mut Netlink, index: u32) -> io::Result<Netdev> {
        Netdev::get(netlink, query(index, ACK))
    }

    fn get(netlink: &mut Netlink, query: Message) -> io::Result<Netdev> {
        let netdev = netlink.ask(query)?.first().and_then(|body| Netdev::parse(body));
        netdev.ok_or_else(|| io::Error::other("the kernel's description of it is incomplete"))
    }

    pub(super) fn parse(body: &[u8]) -> Option<Netdev> {
        let attributes = body.get(FIXED_LEN..)?;
        let is_ethernet = u16::from_ne_bytes(field(body, 2)?) == libc::ARPHRD_ETHER;
        let mac = find(attributes, libc::IFLA_ADDRESS).and_then(|mac| mac.try_into().ok());
        let info = find(attributes, libc::IFLA_LINKINFO).unwrap_or_default();
        let kind = find(info, libc::IFLA_INFO_KIND).and_then(|kind| kind.strip_suffix(b"\0"));
        let is_set = |within: Option<&[u8]>, key| {
            within.and_then(|within| find(within, key)?.first()).is_some_and(|byte| *byte != 0)
        };
        let is_local = find(attributes, libc::IFLA_LINK_NETNSID).is_none();
        // By position in `struct rtnl_link_stats64`.
        let counters = find(attributes, libc::IFLA_STATS64).unwrap_or_default();
        let count = |position: usize| field(counters, 8 * position).map_or(0, u64::from_ne_bytes);
        let name = find(attributes, libc::IFLA_IFNAME)?.strip_suffix(b"\0")?;
        Some(Netdev {
            index: u32::from_ne_bytes(field(body, 4)?),
            name: String::from_utf8_lossy(name).into_owned(),
            mtu: find_u32(attributes, libc::IFLA_MTU)?,
            mac: mac.filter(|_| is_ethernet).map(MacAddr),
            kind: kind.unwrap_or_default().to_vec(),
            queue_limit: find_u32(attributes, libc::IFLA_NUM_RX_QUEUES).unwrap_or(1) as usize,
            has_xdp_program: is_set(find(attributes, libc::IFLA_XDP), XDP_ATTACHED),
            is_persistent_tap: kind == Some(b"tun")
                && is_set(find(info, libc::IFLA_INFO_DATA), TUN_PERSIST),
            drops: DeviceDrops {
                rx_errors: count(4),
                tx_errors: count(5),
                rx_missed: count(15),
                rx_no_buffer: count(14),
            },
            receive_drops: count(6),
            send_drops: count(7),
            flags: u32::from_ne_bytes(field(body, 8)?),
            has_master: find(attributes, libc::IFLA_MASTER).is_some(),
            link: find_u32(attributes, libc::IFLA_LINK).filter(|_| is_local),
        })
    }

    pub(super) fn state(&self) -> NetdevState {
        NetdevState { name: self.name.clone(), mac: self.mac, mtu: self.mtu, reopen: None }
    }

    pub(super) fn is(&self, kind: &str) -> bool {
        self.kind == kind.as_bytes()
    }

    /// Whether its frames have come through another device first.
    pub(super) fn is_stacked(&self) -> bool {
        ["bridge", "bond", "team", "vlan", "macvlan", "ipvlan"].iter().any(|kind| self.is(kind))
    }

    pub(super) fn is_enabled(&self) -> bool {
        self.flags & libc::IFF_UP as u32 != 0
    }

    pub(super) fn losses(&self) -> (DeviceDrops, u64) {
        (self.drops, self.receive_drops)
    }

    /// Has a carrier, and Linux has noticed: until then it discards what is sent.
    pub(super) fn is_up(&self) -> bool {
        const WORKING: u32 = (libc::IFF_UP | libc::IFF_LOWER_UP | libc::IFF_RUNNING) as u32;
        self.flags & WORKING == WORKING
    }

    /// How Linux itself relies on the device, if it does.
    pub(super) fn use_by_linux(&self, netlink: &mut Netlink) -> io::Result<Option<&'static str>> {
        if self.has_master {
            return Ok(Some("belongs to a bridge, bond or VRF"));
        }
        // Every device gets a link-local IPv6 address, which shows no intent.
        let is_deliberate = |address: &Vec<u8>| {
            field(address, 4) == Some(self.index.to_ne_bytes())
                && (address[0] == libc::AF_INET as u8 || address[3] != libc::RT_SCOPE_LINK)
        };
        if netlink.ask(Message::new(libc::RTM_GETADDR, DUMP, &[0; 8]))?.iter().any(is_deliberate) {
            return Ok(Some("has an IP address in Linux"));
        }
        let netdevs = netlink.ask(query(0, DUMP))?;
        let mut netdevs = netdevs.iter().filter_map(|body| Netdev::parse(body));
        let carries = netdevs.any(|netdev| !netdev.is("veth") && netdev.link == Some(self.index));
        Ok(carries.then_some("carries another Linux device"))
    }
}

fn fixed(index: u32, flags: u32, mask: u32) -> Vec<u8> {
    [0, index, flags, mask].map(u32::to_ne_bytes).concat()
}

pub(super) fn query(index: u32, flags: i32) -> Message {
    Message::new(libc::RTM_GETLINK, flags, &fixed(index, 0, 0))
}

/// A request that sets or clears `flags`, to which other changes can be added.
pub(super) fn change(index: u32, flags: i32, set: bool) -> Message {
    let flags = flags as u32;
    Message::new(libc::RTM_SETLINK, ACK, &fixed(index, if set { flags } else { 0 }, flags))
}
