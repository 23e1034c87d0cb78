//! Telling each port's device which VLANs and addresses it must pass, and its flow control.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::{Arc, Weak};

use catenet_control::bond::SLOW_PROTOCOLS;
use catenet_dataplane::PortId;
use catenet_dataplane::port::{Device, FlowControl, ReceiveFilter};
use catenet_dataplane::wire::ipv6;

use super::Handle;
use crate::{Config, Interface};

/// What ixgbe's virtual functions take, which is the least.
const MAX_GROUPS: usize = 30;

type Told = (Weak<dyn Device>, ReceiveFilter, Option<FlowControl>);

/// What each port's device has been told.
#[derive(Default)]
pub(super) struct ReceiveFilters {
    told: BTreeMap<PortId, Told>,
    /// The filters of a configuration, which are worked out once.
    wanted: (Weak<Config>, BTreeMap<PortId, ReceiveFilter>),
}

impl ReceiveFilters {
    /// Acts on a new configuration, and on a device that has been opened again.
    pub(super) fn update(&mut self, router: &Handle, config: &Arc<Config>) {
        if !self.wanted.0.ptr_eq(&Arc::downgrade(config)) {
            self.wanted = (Arc::downgrade(config), filters_of(config));
            self.told.retain(|id, _| config.find_port(*id).is_some());
        }
        for port in &config.ports {
            let device = router.0.ports.read().get(&port.id).map(|it| it.device.clone());
            let Some((device, filter)) = device.zip(self.wanted.1.get(&port.id)) else { continue };
            let weak = Arc::downgrade(&device);
            let told = self.told.get(&port.id).filter(|(to, ..)| to.ptr_eq(&weak));
            let has_filter = told.is_some_and(|(_, told, _)| told == filter);
            let has_pause = told.is_some_and(|(.., told)| *told == port.flow_control);
            if has_filter && has_pause {
                continue;
            }
            if !has_filter && let Err(error) = device.set_receive_filter(filter) {
                log::error!("port {} will miss some of its frames: {error}", port.name);
            }
            if !has_pause
                && let Some(Err(error)) = port.flow_control.map(|it| device.set_flow_control(it))
            {
                log::warn!("port {}: {error}", port.name);
            }
            self.told.insert(port.id, (weak, filter.clone(), port.flow_control));
        }
    }
}

fn filters_of(config: &Config) -> BTreeMap<PortId, ReceiveFilter> {
    let mut filters = BTreeMap::<_, ReceiveFilter>::new();
    for interface in config.interfaces() {
        for port in config.ports_of(interface) {
            let filter = filters.entry(port.id).or_default();
            filter.vlans.extend(interface.vlan());
            filter.macs.extend(&interface.virtual_macs);
            filter.groups.extend(groups_of(interface).map(ipv6::multicast_mac));
        }
    }
    for (port, member) in config.port_interfaces() {
        let of_bond = config.interface(member.aggregate()).mac;
        let filter = filters.entry(port.id).or_default();
        filter.macs.extend((of_bond != member.mac).then_some(of_bond));
        filter.groups.extend(member.member_of.map(|_| SLOW_PROTOCOLS));
    }
    // A list that is too long is refused whole.
    filters
        .values_mut()
        .for_each(|it| it.groups = it.groups.iter().copied().take(MAX_GROUPS).collect());
    filters
}

fn groups_of(interface: &Interface) -> impl Iterator<Item = Ipv6Addr> {
    let of_daemons =
        [ipv6::ALL_OSPF_ROUTERS, ipv6::OSPF_DESIGNATED_ROUTERS, ipv6::ALL_VRRP_ROUTERS];
    let has_daemons = interface.has_ipv6() && interface.host_tap.is_some();
    interface.multicast_groups().chain(of_daemons.into_iter().filter(move |_| has_daemons))
}
