//! The router's counters at one moment, from which `top`, the metrics and `show ports` are made.

use std::collections::BTreeMap;

use catenet_control::{bgp, egp};
use catenet_dataplane::port::DeviceDrops;
use catenet_dataplane::{IpInterfaceAddress, MacAddr, Time, ticks};
use serde::{Deserialize, Serialize};

use super::Daemon;
use super::port_details::PortDetails;
use super::text::{listed, word};
use catenet_pipelines::routing::Sizes;
use catenet_pipelines::runtime::{CoreStatus, Handle, PoolStatus};
use catenet_pipelines::{Counts, Interface, Traffic};

#[derive(Serialize, Deserialize)]
pub(super) struct Snapshot {
    /// In seconds since the Unix epoch.
    pub(super) started_at: u64,
    pub(super) uptime_seconds: f64,
    pub(super) ticks_per_second: f64,
    pub(super) fault: Option<String>,
    pub(super) cores: Vec<Core>,
    pub(super) ports: Vec<Port>,
    pub(super) pools: Vec<Pool>,
}

/// What `top` is sent.
#[derive(Serialize, Deserialize)]
pub(super) struct Overview {
    pub(super) counters: Snapshot,
    pub(super) fib_prefixes: usize,
    /// An earlier release does not send it.
    #[serde(default)]
    pub(super) fib_ipv6_prefixes: usize,
    pub(super) sessions: Vec<Session>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Core {
    pub(super) name: String,
    pub(super) cpu: usize,
    pub(super) slow: bool,
    pub(super) counts: Counts,
    /// Waiting in a worker's punt rings, by class.
    pub(super) ring_bytes: BTreeMap<String, usize>,
}

/// A port, a bond, a VLAN or a loopback.
#[derive(Serialize, Deserialize)]
pub(super) struct Port {
    pub(super) name: String,
    pub(super) up: bool,
    pub(super) driver: String,
    pub(super) device: Option<String>,
    pub(super) description: String,
    pub(super) queues: usize,
    pub(super) vlan: Option<u16>,
    /// Of a bond's member: the bond, and the member's state in it.
    pub(super) bond: Option<String>,
    pub(super) bond_state: Option<String>,
    pub(super) host_tap: Option<String>,
    pub(super) mac: MacAddr,
    pub(super) mtu: u16,
    pub(super) addresses: Vec<IpInterfaceAddress>,
    #[serde(flatten)]
    pub(super) traffic: Traffic,
    /// Zero for a VLAN.
    pub(super) device_drops: DeviceDrops,
    #[serde(flatten)]
    pub(super) details: PortDetails,
    /// For `show`: how long ago its counters were cleared.
    pub(super) cleared_seconds: Option<u64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Pool {
    pub(super) name: String,
    pub(super) pages: Option<String>,
    pub(super) capacity: usize,
    pub(super) free: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) protocol: String,
    pub(super) peer: String,
    pub(super) state: String,
    pub(super) up: bool,
    pub(super) seconds: Option<u64>,
    pub(super) routes: Option<u64>,
}

impl Snapshot {
    pub(super) fn of(daemon: &Daemon) -> Snapshot {
        let ticks_per_second = ticks::per_second();
        let core = |(index, core): (usize, CoreStatus)| Core {
            name: core_name(index, &core),
            cpu: core.cpu,
            slow: core.is_slow,
            ring_bytes: core
                .punt_rings
                .iter()
                .map(|(class, bytes)| (class.name().into(), *bytes))
                .collect(),
            counts: core.counts,
        };
        let pool = |PoolStatus { name, pages, capacity, available }| Pool {
            name,
            pages,
            capacity,
            free: available,
        };
        Snapshot {
            started_at: (daemon.started - Time::ZERO).as_secs(),
            uptime_seconds: (Time::now() - daemon.started).as_secs_f64(),
            ticks_per_second,
            fault: daemon.health.fault(),
            cores: daemon.handle.cores().into_iter().enumerate().map(core).collect(),
            ports: ports(&daemon.handle),
            pools: daemon.handle.pools().into_iter().map(pool).collect(),
        }
    }

    pub(super) fn total(&self) -> Counts {
        self.cores.iter().map(|core| core.counts.clone()).sum()
    }
}

impl Overview {
    pub(super) fn of(daemon: &Daemon) -> Overview {
        let (counters, handle) = (Snapshot::of(daemon), &daemon.handle);
        let Sizes { fib_prefixes, fib_ipv6_prefixes, .. } = handle.routing().lock().sizes();
        let bgp = handle.bgp().status();
        let egp = if_healthy(daemon, || Some(handle.egp_status()?.neighbors));
        let of_bgp = bgp.neighbors.iter().map(|peer| Session {
            protocol: "bgp".into(),
            peer: format!("{} AS{}", peer.address, peer.asn),
            state: peer.state.to_string(),
            up: peer.state == bgp::State::Established,
            seconds: Some(peer.state_seconds),
            routes: Some(peer.prefixes_accepted),
        });
        let of_egp = egp.iter().flatten().map(|peer| Session {
            protocol: "egp".into(),
            peer: format!("{} AS{}", peer.address, peer.asn),
            state: word(&peer.state),
            up: peer.state == egp::State::Up,
            seconds: Some(peer.seconds_in_state),
            routes: Some(peer.networks as u64),
        });
        let of_bmp = bgp.stations.iter().map(|station| Session {
            protocol: "bmp".into(),
            peer: station.address.to_string(),
            state: super::show::station_state(station).into(),
            up: station.connected,
            seconds: None,
            routes: None,
        });
        Overview {
            counters,
            fib_prefixes,
            fib_ipv6_prefixes,
            sessions: of_bgp.chain(of_egp).chain(of_bmp).collect(),
        }
    }
}

/// Monitoring matters most when a core has stalled, and must not wait for that core.
pub(super) fn if_healthy<T>(daemon: &Daemon, ask: impl FnOnce() -> Option<T>) -> Option<T> {
    daemon.health.fault().map_or_else(ask, |_| None)
}

/// As its thread is named.
pub(super) fn core_name(index: usize, core: &CoreStatus) -> String {
    if core.is_slow { "slow".into() } else { format!("worker{index}") }
}

pub(super) fn ports(handle: &Handle) -> Vec<Port> {
    let (config, counts, devices) = (handle.config(), handle.counts(), handle.ports());
    let bonds_up = Vec::from_iter(handle.bonds_up(&config));
    let describe = |interface: &Interface| {
        let mut port = Port {
            name: interface.name.clone(),
            up: true,
            driver: "loopback".into(),
            device: None,
            description: "loopback".into(),
            queues: 0,
            vlan: interface.vlan(),
            bond: interface.member_of.map(|bond| config.interface(bond).name.clone()),
            bond_state: handle.member_state(interface).map(|state| state.name().into()),
            host_tap: interface.host_tap.clone(),
            mac: interface.mac,
            mtu: interface.mtu,
            addresses: interface.ip_addresses().collect(),
            traffic: counts.interfaces.get(interface.id.index()).copied().unwrap_or_default(),
            device_drops: DeviceDrops::default(),
            details: PortDetails::default(),
            cleared_seconds: None,
        };
        let untagged = interface.untagged();
        if let Some((bond, _)) = config.bond_interfaces().find(|(_, it)| it.id == untagged) {
            let members = listed(config.members_of(bond).map(|(port, _)| &port.name));
            (port.up, port.driver) = (bonds_up.contains(&untagged), "bond".into());
            port.description = match interface.vlan() {
                Some(vlan) => format!("VLAN {vlan} of {}", bond.name),
                None => format!("{} bond of {members}", bond.mode_name()),
            };
        } else if let Some(section) = config.ports_of(interface).next() {
            // A reload may just have removed it.
            let device = devices.get(&section.id)?;
            (port.up, port.queues) = (device.link_up, device.receivers);
            (port.driver, port.device) = (section.driver.name().into(), section.device.clone());
            (port.description, port.device_drops) = match interface.vlan() {
                Some(vlan) => (format!("VLAN {vlan} of {}", section.name), DeviceDrops::default()),
                None => (device.description.clone(), device.drops),
            };
            if interface.vlan().is_none() {
                port.details = PortDetails::of(device);
            }
        }
        Some(port)
    };
    config.interfaces().iter().filter_map(describe).collect()
}

impl Port {
    pub(super) fn rx_lost(&self) -> u64 {
        self.device_drops.rx_missed + self.device_drops.rx_errors + self.device_drops.rx_no_buffer
    }

    pub(super) fn tx_lost(&self) -> u64 {
        self.traffic.tx_refused + self.device_drops.tx_errors
    }
}
