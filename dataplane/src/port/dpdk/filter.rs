//! A NIC's filters for addresses and VLANs.
#![allow(unsafe_code)]

use std::collections::BTreeSet;

use dpdk_sys::EtherAddr;

use super::quirks::{Quirks, Vlans};
use super::result;
use crate::MacAddr;
use crate::port::{OpenError, ReceiveFilter};

/// What has been set on one open port. The caller holds that port's lock.
pub(super) struct Filters {
    port: u16,
    quirks: Quirks,
    pub(super) names_vlans: bool,
    /// The device's own address, if another has taken its place.
    replaced: Option<MacAddr>,
    /// The port's address, if the device would not take it as its own.
    unaccepted: Option<MacAddr>,
    set: ReceiveFilter,
    made_promiscuous: bool,
}

impl Filters {
    pub(super) fn new(port: u16, quirks: Quirks, names_vlans: bool) -> Filters {
        let (replaced, unaccepted, set) = Default::default();
        Filters { port, quirks, names_vlans, replaced, unaccepted, set, made_promiscuous: false }
    }

    /// Opens a started port to multicast, and to `wanted` in place of the device's `own` address.
    pub(super) fn open(
        &mut self,
        name: &str,
        own: MacAddr,
        wanted: Option<MacAddr>,
    ) -> Result<(), OpenError> {
        // SAFETY: the port is open and locked.
        let multicast = result(unsafe { dpdk_sys::rte_eth_allmulticast_enable(self.port) });
        if let Err(error) = multicast
            && error.raw_os_error() != Some(libc::ENOTSUP)
        {
            log::warn!(
                "DPDK device {name} will not pass all multicast: {error}; if it is a virtual \
                 function, run `ip link set PF vf N trust on` on its host"
            );
        }
        match wanted.filter(|wanted| *wanted != own) {
            Some(wanted) if self.set_own(wanted) => self.replaced = Some(own),
            other => self.unaccepted = other,
        }
        self.apply(name, &ReceiveFilter::default())
    }

    pub(super) fn has_vlans(&self) -> bool {
        !self.set.vlans.is_empty()
    }

    fn set_own(&self, mac: MacAddr) -> bool {
        // SAFETY: the port is open and locked, and DPDK copies the address.
        unsafe { dpdk_sys::rte_eth_dev_default_mac_addr_set(self.port, &mut EtherAddr(mac.0)) == 0 }
    }

    /// Sets all that it can, even after an error.
    pub(super) fn apply(&mut self, name: &str, wanted: &ReceiveFilter) -> Result<(), OpenError> {
        let macs = wanted.macs.iter().copied().chain(self.unaccepted).collect();
        self.set_groups(name, &wanted.groups);
        let refused_mac = self.set_macs(&macs);
        let for_vlans = self.quirks.vlans == Vlans::Promiscuous && !wanted.vlans.is_empty();
        let is_wide = self.set_promiscuous(name, refused_mac.is_some() || for_vlans);
        if let Some(vlan) = self.set_vlans(&wanted.vlans) {
            return Err(OpenError::new(
                format!("DPDK device {name} refuses to pass VLAN {vlan}"),
                "use fewer VLANs; for a virtual function, run `ip link set PF vf N vlan 0 trust on` \
                 on its host",
            ));
        }
        match refused_mac {
            Some(mac) if !is_wide && !self.quirks.software => Err(OpenError::new(
                format!("DPDK device {name} will not receive on {mac}, nor be promiscuous"),
                "use the device's own address; for a virtual function, run \
                 `ip link set PF vf N trust on` on its host",
            )),
            _ => Ok(()),
        }
    }

    /// Gives one that the device refused.
    fn set_macs(&mut self, wanted: &BTreeSet<MacAddr>) -> Option<MacAddr> {
        let port = self.port;
        // SAFETY: the port is open and locked, and DPDK copies the address.
        follow(&mut self.set.macs, wanted, |mac, on| unsafe {
            match on {
                true => dpdk_sys::rte_eth_dev_mac_addr_add(port, &mut EtherAddr(mac.0), 0),
                false => dpdk_sys::rte_eth_dev_mac_addr_remove(port, &mut EtherAddr(mac.0)),
            }
        })
    }

    /// A refusal does no harm on a device that passes all multicast, and `open` has warned of others.
    fn set_groups(&mut self, name: &str, wanted: &BTreeSet<MacAddr>) {
        if *wanted == self.set.groups {
            return;
        }
        let mut list = Vec::from_iter(wanted.iter().map(|group| EtherAddr(group.0)));
        let count = list.len() as u32;
        // SAFETY: the port is open and locked, and DPDK copies that many addresses.
        match result(unsafe {
            dpdk_sys::rte_eth_dev_set_mc_addr_list(self.port, list.as_mut_ptr(), count)
        }) {
            Ok(_) => self.set.groups.clone_from(wanted),
            Err(error) => {
                log::debug!("DPDK device {name} takes no list of {count} groups: {error}")
            }
        }
    }

    /// Gives one that the device refused.
    fn set_vlans(&mut self, wanted: &BTreeSet<u16>) -> Option<u16> {
        if !self.names_vlans {
            return None;
        }
        let port = self.port;
        // SAFETY: the port is open and locked.
        follow(&mut self.set.vlans, wanted, |vlan, on| unsafe {
            dpdk_sys::rte_eth_dev_vlan_filter(port, vlan, on.into())
        })
    }

    /// Gives whether the device is now promiscuous. The workers filter by address anyway.
    fn set_promiscuous(&mut self, name: &str, wanted: bool) -> bool {
        // SAFETY: the port is open and locked.
        unsafe {
            if wanted && dpdk_sys::rte_eth_promiscuous_get(self.port) != 1 {
                self.made_promiscuous = dpdk_sys::rte_eth_promiscuous_enable(self.port) == 0;
                if self.made_promiscuous && !self.quirks.software {
                    log::info!("DPDK device {name} is promiscuous, for want of a finer filter");
                }
            } else if !wanted && std::mem::take(&mut self.made_promiscuous) {
                dpdk_sys::rte_eth_promiscuous_disable(self.port);
            }
            dpdk_sys::rte_eth_promiscuous_get(self.port) == 1
        }
    }
}

/// vmxnet3 keeps an address, and a virtual function's host its filters, after the port has closed.
impl Drop for Filters {
    fn drop(&mut self) {
        self.set_macs(&BTreeSet::new());
        self.set_groups("", &BTreeSet::new());
        self.set_vlans(&BTreeSet::new());
        self.set_promiscuous("", false);
        if let Some(own) = self.replaced {
            self.set_own(own);
        }
    }
}

/// Switches entries off, which makes room, and then on. Gives the first that was refused.
fn follow<T: Copy + Ord>(
    set: &mut BTreeSet<T>,
    wanted: &BTreeSet<T>,
    mut switch: impl FnMut(T, bool) -> i32,
) -> Option<T> {
    set.retain(|entry| wanted.contains(entry) || switch(*entry, false) != 0);
    let (taken, refused): (Vec<T>, Vec<T>) =
        wanted.difference(set).partition(|entry| switch(**entry, true) == 0);
    set.extend(taken);
    refused.first().copied()
}
