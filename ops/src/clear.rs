//! `catenet clear counters`: the readings that `show` counts from. The counters themselves go on,
//! so that no metric falls.

use std::collections::BTreeMap;
use std::time::Instant;

use catenet_dataplane::InterfaceId;
use catenet_pipelines::{Config, PacketCounts};
use parking_lot::Mutex;
use serde::Serialize;

use super::control::{Error, Reply};
use super::snapshot::Port;
use super::{Daemon, show};

#[derive(Default)]
pub(super) struct Cleared {
    interfaces: Mutex<BTreeMap<InterfaceId, Reading>>,
    packets: Mutex<Option<Reading>>,
}

struct Reading {
    taken: Instant,
    values: BTreeMap<String, u64>,
}

type Counters<'a> = Vec<(String, &'a mut u64)>;

impl Reading {
    fn of(counters: Counters<'_>) -> Reading {
        let values = counters.into_iter().map(|(name, value)| (name, *value)).collect();
        Reading { taken: Instant::now(), values }
    }

    /// Gives the reading's age in seconds.
    fn subtract_from(&self, counters: Counters<'_>) -> u64 {
        for (name, value) in counters {
            // One that is lower has started afresh, as a NIC's own do when it is reopened.
            *value -= self.values.get(&name).filter(|then| **then <= *value).unwrap_or(&0);
        }
        self.taken.elapsed().as_secs()
    }
}

impl Cleared {
    /// Gives the seconds since the port's counters were cleared, if they were.
    pub(super) fn apply_to_port(&self, config: &Config, port: &mut Port) -> Option<u64> {
        let id = config.interface_named(&port.name)?.id;
        Some(self.interfaces.lock().get(&id)?.subtract_from(of_port(port)))
    }

    pub(super) fn apply_to_packets(&self, packets: &mut PacketCounts) -> Option<u64> {
        let seconds = self.packets.lock().as_ref()?.subtract_from(of_packets(packets));
        packets.dropped.retain(|_, count| *count > 0);
        Some(seconds)
    }

    /// A removed interface's id will be another's, which counts from zero.
    pub(super) fn follow_reload(&self, config: &Config) {
        self.interfaces.lock().retain(|id, _| config.interfaces().iter().any(|it| it.id == *id));
    }
}

#[derive(Serialize)]
struct Report {
    ports: Vec<String>,
    drops: bool,
}

pub(super) fn serve(
    daemon: &Daemon,
    only: Option<&str>,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let (config, mut ports) = (daemon.handle.config(), show::chosen_ports(&daemon.handle, only)?);
    for port in &mut ports {
        if let Some(interface) = config.interface_named(&port.name) {
            daemon.cleared.interfaces.lock().insert(interface.id, Reading::of(of_port(port)));
        }
    }
    if only.is_none() {
        let reading = Reading::of(of_packets(&mut daemon.handle.counts().packets));
        *daemon.cleared.packets.lock() = Some(reading);
    }
    let ports = ports.into_iter().map(|port| port.name).collect();
    reply.report(&Report { ports, drops: only.is_none() }, |_| {
        format!(
            "cleared {}",
            only.map_or("all counters".into(), |it| format!("the counters of {it}"))
        )
    })
}

fn of_port(Port { traffic, device_drops: drops, details, .. }: &mut Port) -> Counters<'_> {
    let mut counters = numbered([
        &mut traffic.rx_packets,
        &mut traffic.rx_bytes,
        &mut traffic.tx_packets,
        &mut traffic.tx_bytes,
        &mut traffic.tx_refused,
        &mut drops.rx_missed,
        &mut drops.rx_errors,
        &mut drops.rx_no_buffer,
        &mut drops.tx_errors,
    ]);
    // A receive queue keeps its counters when it moves to another worker.
    let rx = details.rx_queues.iter_mut().map(|it| (format!("rx {}", it.queue), it));
    let tx = details.tx_queues.iter_mut().map(|it| (format!("tx {} {}", it.queue, it.core), it));
    for (name, queue) in rx.chain(tx) {
        counters.extend([(format!("{name} bytes"), &mut queue.bytes), (name, &mut queue.packets)]);
    }
    let of_nic = details.extended_statistics.iter_mut();
    counters.extend(of_nic.map(|(name, value)| (format!("nic {name}"), value)));
    counters
}

fn of_packets(packets: &mut PacketCounts) -> Counters<'_> {
    let PacketCounts { received, forwarded, local, generated, fragmented, dropped, .. } = packets;
    let mut counters = numbered([received, forwarded, local, generated, fragmented]);
    counters.extend(dropped.iter_mut().map(|(reason, count)| (reason.clone(), count)));
    counters
}

fn numbered<const N: usize>(counters: [&mut u64; N]) -> Counters<'_> {
    (0..N).map(|position| position.to_string()).zip(counters).collect()
}
