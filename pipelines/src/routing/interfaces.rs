//! What the RIB knows of the interfaces, and which of them a reload removes.

use std::collections::BTreeMap;
use std::net::IpAddr;

use catenet_dataplane::{InterfaceId, is_link_local};

use crate::config::{Config, Interface, LinkLayer};

pub(crate) struct Interfaces {
    names: BTreeMap<InterfaceId, String>,
    pub(super) experimental: Vec<InterfaceId>,
    /// Loopbacks and the members of bonds, by which no route can lead.
    unroutable: Vec<InterfaceId>,
    /// Those that have IPv6, each with its link-local addresses.
    pub(super) with_ipv6: BTreeMap<InterfaceId, Vec<IpAddr>>,
}

impl Interfaces {
    pub(crate) fn of(config: &Config) -> Interfaces {
        let all = config.interfaces().iter();
        let experimental = all.clone().filter(|it| it.link == LinkLayer::ExperimentalEthernet);
        let link_local = |on: &Interface| {
            on.ip_addresses().map(|own| own.address()).filter(|own| is_link_local(*own)).collect()
        };
        Interfaces {
            unroutable: all
                .clone()
                .filter(|it| it.is_loopback() || it.member_of.is_some())
                .map(|it| it.id)
                .collect(),
            with_ipv6: all
                .clone()
                .filter(|it| it.has_ipv6())
                .map(|it| (it.id, link_local(it)))
                .collect(),
            names: all.map(|it| (it.id, it.name.clone())).collect(),
            experimental: experimental.map(|it| it.id).collect(),
        }
    }

    pub(super) fn name(&self, id: InterfaceId) -> Option<&str> {
        self.names.get(&id).map(String::as_str)
    }

    pub(super) fn link_named(&self, name: &str) -> Option<InterfaceId> {
        let (id, _) = self.names.iter().find(|(_, known)| *known == name)?;
        Some(*id).filter(|id| !self.unroutable.contains(id))
    }

    /// Those that `new` lacks. An id that has another name there is another interface.
    pub(crate) fn removed_in(&self, new: &Interfaces) -> Vec<InterfaceId> {
        self.names.keys().copied().filter(|id| self.name(*id) != new.name(*id)).collect()
    }
}
