//! What a port's device adds to its traffic: the link's speed, the queues and the NIC's counters.

use std::collections::BTreeMap;

use catenet_pipelines::runtime::{Handle, PortStatus, QueueStatus};
use serde::{Deserialize, Serialize};

use super::snapshot::Port;

/// Empty for an interface that is not a port.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct PortDetails {
    pub(super) speed_megabits: Option<u32>,
    pub(super) full_duplex: Option<bool>,
    pub(super) rx_queues: Vec<Queue>,
    pub(super) tx_queues: Vec<Queue>,
    pub(super) extended_statistics: BTreeMap<String, u64>,
}

/// A queue's traffic with one worker.
#[derive(Serialize, Deserialize)]
pub(super) struct Queue {
    /// Its number, or `control`.
    pub(super) queue: String,
    pub(super) core: String,
    pub(super) packets: u64,
    pub(super) bytes: u64,
}

impl PortDetails {
    pub(super) fn of(device: &PortStatus) -> PortDetails {
        let queue = |&QueueStatus { number, worker, packets, bytes }: &QueueStatus| Queue {
            queue: number.map_or("control".into(), |number| number.to_string()),
            core: format!("worker{worker}"),
            packets,
            bytes,
        };
        PortDetails {
            speed_megabits: device.speed.map(|speed| speed.megabits),
            full_duplex: device.speed.map(|speed| speed.full_duplex),
            rx_queues: device.rx_queues.iter().map(queue).collect(),
            tx_queues: device.tx_queues.iter().map(queue).collect(),
            extended_statistics: BTreeMap::new(),
        }
    }

    /// Such as "2.5 Gbit/s".
    pub(super) fn speed(&self) -> Option<String> {
        let duplex = if self.full_duplex == Some(false) { " half duplex" } else { "" };
        Some(match self.speed_megabits? {
            megabits @ ..1000 => format!("{megabits} Mbit/s{duplex}"),
            megabits => format!("{} Gbit/s{duplex}", f64::from(megabits) / 1000.0),
        })
    }
}

/// Kept out of every snapshot, since some NICs must ask their firmware.
pub(super) fn add_extended_statistics(handle: &Handle, ports: &mut [Port]) {
    let config = handle.config();
    for port in ports {
        if let Some(section) = config.ports.iter().find(|section| section.name == port.name) {
            port.details.extended_statistics.extend(handle.extended_statistics(section.id));
        }
    }
}
