//! Linux's devices and addresses at one moment, and hearing that they have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use crate::port::kernel::netdev::{self, Netdev};
use crate::port::kernel::netlink::{DUMP, Message, Netlink, field, find, find_u32};
use crate::port::kernel::rtnetlink::dump;
use crate::{InterfaceAddress, InterfaceAddress6, IpInterfaceAddress, MacAddr, Prefix, Prefix6};

/// `lo` has it in every namespace.
const LOOPBACK_INDEX: u32 = 1;
/// The lengths of `struct ifinfomsg` and `struct ifaddrmsg`.
const LINK_FIXED_LEN: usize = 16;
const ADDRESS_FIXED_LEN: usize = 8;

/// An address of a host tap, or of a macvlan on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TapAddress {
    /// If it has a peer, the subnet is the peer's.
    pub own: IpInterfaceAddress,
    /// The macvlan's.
    pub virtual_mac: Option<MacAddr>,
}

impl From<IpInterfaceAddress> for TapAddress {
    fn from(own: IpInterfaceAddress) -> TapAddress {
        TapAddress { own, virtual_mac: None }
    }
}

#[derive(Default)]
pub struct Survey {
    netdevs: BTreeMap<u32, Netdev>,
    /// By the index of the device beneath them.
    macvlans: BTreeMap<u32, Vec<Macvlan>>,
    /// By device index. Those of scope `host` are left out, being for this machine alone, and
    /// so are those that have not passed duplicate address detection.
    addresses: BTreeMap<u32, Vec<IpInterfaceAddress>>,
}

struct Macvlan {
    index: u32,
    /// FRR's vrrpd leaves the addresses on a backup's macvlan, and takes its carrier away.
    has_carrier: bool,
}

impl Survey {
    /// A socket that hears whatever may outdate a survey, or undo a host tap's rules.
    pub fn changes(patience: Duration) -> io::Result<Netlink> {
        let groups = [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV6_RULE,
        ];
        Netlink::subscribe(&groups, patience)
    }

    pub fn take() -> io::Result<Survey> {
        let mut survey = Survey::default();
        dump(netdev::query(0, DUMP), |body| {
            if let Some((lower, macvlan)) = parse_macvlan(body) {
                survey.macvlans.entry(lower).or_default().push(macvlan);
            }
            survey.netdevs.extend(Netdev::parse(body).map(|netdev| (netdev.index, netdev)));
            Ok(())
        })?;
        dump(Message::new(libc::RTM_GETADDR, DUMP, &[0; ADDRESS_FIXED_LEN]), |body| {
            if let Some((index, own)) = parse_address(body) {
                survey.addresses.entry(index).or_default().push(own);
            }
            Ok(())
        })?;
        Ok(survey)
    }

    pub fn loopback_addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.addresses_of(LOOPBACK_INDEX).map(|own| own.address())
    }

    pub(super) fn netdev(&self, index: u32) -> Option<&Netdev> {
        self.netdevs.get(&index)
    }

    fn addresses_of(&self, index: u32) -> impl Iterator<Item = IpInterfaceAddress> {
        self.addresses.get(&index).into_iter().flatten().copied()
    }

    fn macvlans_on(&self, index: u32) -> impl Iterator<Item = &Macvlan> {
        self.macvlans.get(&index).into_iter().flatten()
    }

    pub(super) fn addresses_of_tap(&self, index: u32) -> Vec<TapAddress> {
        let of_macvlans = self.macvlans_on(index).filter(|it| it.has_carrier).flat_map(|it| {
            let virtual_mac = self.netdev(it.index).and_then(|netdev| netdev.mac);
            self.addresses_of(it.index).map(move |own| TapAddress { own, virtual_mac })
        });
        self.addresses_of(index).map(TapAddress::from).chain(of_macvlans).collect()
    }

    /// The indexes of `taps` and their macvlans, and the IPv4 addresses that no other NIC has.
    pub(super) fn exclusive_to(
        &self,
        taps: impl Iterator<Item = u32>,
    ) -> (BTreeSet<u32>, BTreeSet<Ipv4Addr>) {
        let with_macvlans = |tap| self.macvlans_on(tap).map(|it| it.index).chain([tap]);
        let devices: BTreeSet<u32> = taps.flat_map(with_macvlans).collect();
        let (mut ours, mut others) = (BTreeSet::new(), BTreeSet::new());
        for (index, addresses) in self.addresses.iter().filter(|it| *it.0 != LOOPBACK_INDEX) {
            let side = if devices.contains(index) { &mut ours } else { &mut others };
            side.extend(addresses.iter().filter_map(|own| Some(own.v4()?.address)));
        }
        (devices, &ours - &others)
    }
}

fn parse_macvlan(body: &[u8]) -> Option<(u32, Macvlan)> {
    let attributes = body.get(LINK_FIXED_LEN..)?;
    let kind = find(find(attributes, libc::IFLA_LINKINFO)?, libc::IFLA_INFO_KIND)?;
    let is_here = find(attributes, libc::IFLA_LINK_NETNSID).is_none();
    let lower =
        find_u32(attributes, libc::IFLA_LINK).filter(|_| is_here && kind == b"macvlan\0")?;
    let has_carrier = i32::from_ne_bytes(field(body, 8)?) & libc::IFF_LOWER_UP != 0;
    Some((lower, Macvlan { index: u32::from_ne_bytes(field(body, 4)?), has_carrier }))
}

fn parse_address(body: &[u8]) -> Option<(u32, IpInterfaceAddress)> {
    let [family, length, flags, scope] = field(body, 0)?;
    let is_unchecked = u32::from(flags) & (libc::IFA_F_TENTATIVE | libc::IFA_F_DADFAILED) != 0;
    if scope >= libc::RT_SCOPE_HOST || is_unchecked {
        return None;
    }
    let attributes = body.get(ADDRESS_FIXED_LEN..)?;
    let [local, peer] = [libc::IFA_LOCAL, libc::IFA_ADDRESS].map(|kind| find(attributes, kind));
    let (local, peer) = (local.or(peer)?, peer.or(local)?);
    let own = match family.into() {
        libc::AF_INET => {
            let subnet = Prefix::covering(field::<4>(peer, 0)?.into(), length);
            InterfaceAddress { address: field::<4>(local, 0)?.into(), subnet }.into()
        }
        libc::AF_INET6 => {
            let subnet = Prefix6::covering(field::<16>(peer, 0)?.into(), length);
            InterfaceAddress6 { address: field::<16>(local, 0)?.into(), subnet }.into()
        }
        _ => return None,
    };
    Some((u32::from_ne_bytes(field(body, 4)?), own))
}
