//! The metrics of the ports' devices: link speed, queues and the NICs' own counters.

use super::exposition::{Exposition, Metric};
use crate::port_details::Queue;
use crate::snapshot::Port;

#[rustfmt::skip]
const RX_QUEUE: [Metric<Queue>; 2] = [
    ("queue_rx_packets_total", "Frames that a worker took from a queue.", |queue| queue.packets),
    ("queue_rx_bytes_total", "Bytes that a worker took from a queue.", |queue| queue.bytes),
];

#[rustfmt::skip]
const TX_QUEUE: [Metric<Queue>; 2] = [
    ("queue_tx_packets_total", "Frames that a worker sent by a queue.", |queue| queue.packets),
    ("queue_tx_bytes_total", "Bytes that a worker sent by a queue.", |queue| queue.bytes),
];

pub(super) fn write(out: &mut Exposition, ports: &[Port]) {
    let mut speed = out.family("port_speed_bytes", "The link's bytes a second, where it is known.");
    for Port { name, details, .. } in ports {
        if let Some(megabits) = details.speed_megabits {
            speed.sample(&[("port", name)], u64::from(megabits) * 125_000);
        }
    }
    queues(out, ports, RX_QUEUE, |port| &port.details.rx_queues);
    queues(out, ports, TX_QUEUE, |port| &port.details.tx_queues);
    // A gauge, because drivers do not say which of theirs only rise.
    let mut of_nic = out.family("nic_statistic", "A NIC's own figure, under its driver's name.");
    for port in ports {
        for (name, value) in &port.details.extended_statistics {
            of_nic.sample(&[("port", &port.name), ("name", name)], value);
        }
    }
}

fn queues(
    out: &mut Exposition,
    ports: &[Port],
    metrics: [Metric<Queue>; 2],
    of: fn(&Port) -> &[Queue],
) {
    for (metric, help, value) in metrics {
        let mut family = out.family(metric, help);
        for port in ports {
            for it in of(port) {
                let labels = [("port", &*port.name), ("queue", &it.queue), ("core", &it.core)];
                family.sample(&labels, value(it));
            }
        }
    }
}
