//! `catenet show`, but for the routes.

mod bonds;
mod port;
mod sessions;

use catenet_dataplane::DropReason;

pub(super) use bonds::bonds;
pub(super) use port::chosen_ports;
pub(super) use sessions::{bgp, bgp_paths, egp, station_state};

use super::control::{Error, Reply};
use super::snapshot::{self, Port};
use super::text::{age, grouped, listed, or_dash, table};
use super::{Daemon, answered};
use catenet_pipelines::PacketCounts;
use catenet_pipelines::runtime::Handle;
use catenet_pipelines::slow::NeighborStatus;

/// Their counters are from when they were last cleared.
fn since_cleared(daemon: &Daemon, mut ports: Vec<Port>) -> Vec<Port> {
    let config = daemon.handle.config();
    for port in &mut ports {
        port.cleared_seconds = daemon.cleared.apply_to_port(&config, port);
    }
    ports
}

fn describe_clearing(seconds: Option<u64>) -> String {
    let note = |seconds| format!("\nCounters were last cleared {} ago.\n", age(seconds));
    seconds.map(note).unwrap_or_default()
}

pub(super) fn ports(
    daemon: &Daemon,
    only: Option<&str>,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let settings = |port: &Port| {
        let membership = port.bond.iter().zip(&port.bond_state);
        let membership = membership.map(|(bond, state)| format!("{state} in {bond}"));
        let tap = port.host_tap.iter().map(|tap| format!("host tap {tap}"));
        [
            port.name.clone(),
            if port.up { "up" } else { "down" }.into(),
            or_dash(Some(listed(&port.addresses)).filter(|list| !list.is_empty())),
            port.mac.to_string(),
            port.mtu.to_string(),
            listed(
                [port.description.clone()]
                    .into_iter()
                    .chain(membership)
                    .chain(tap)
                    .chain(port.details.speed()),
            ),
        ]
    };
    let traffic = |port: &Port| {
        let (rx, tx) = (
            [port.traffic.rx_packets, port.traffic.rx_bytes],
            [port.traffic.tx_packets, port.traffic.tx_bytes],
        );
        let [a, b, c, d, e, f] =
            [rx[0], rx[1], port.rx_lost(), tx[0], tx[1], port.tx_lost()].map(grouped);
        [port.name.clone(), a, b, c, d, e, f]
    };
    reply.report(&since_cleared(daemon, chosen_ports(&daemon.handle, only)?), |ports| {
        let counters = [
            "PORT",
            ">RX PACKETS",
            ">RX BYTES",
            ">RX LOST",
            ">TX PACKETS",
            ">TX BYTES",
            ">TX LOST",
        ];
        table(["PORT", "LINK", "ADDRESS", "MAC", ">MTU", "DEVICE"], ports.iter().map(settings))
            + "\n"
            + &table(counters, ports.iter().map(traffic))
            + &only.and(ports.first()).map(port::describe_details).unwrap_or_default()
            + &describe_clearing(ports.iter().filter_map(|port| port.cleared_seconds).min())
    })
}

pub(super) fn neighbors(handle: &Handle, reply: &mut Reply<'_>) -> Result<(), Error> {
    let row = |neighbor: &NeighborStatus| {
        let NeighborStatus { address, mac, port, state, age_seconds, queued } = neighbor;
        let heard = or_dash(age_seconds.map(age));
        [address.to_string(), or_dash(*mac), port.clone(), state.clone(), heard, queued.to_string()]
    };
    let neighbors = answered(handle.neighbors())?;
    reply.report(&neighbors, |neighbors| {
        table(["ADDRESS", "MAC", "PORT", "STATE", ">HEARD", ">QUEUED"], neighbors.iter().map(row))
    })
}

pub(super) fn drops(daemon: &Daemon, all: bool, reply: &mut Reply<'_>) -> Result<(), Error> {
    let mut packets = daemon.handle.counts().packets;
    let cleared = describe_clearing(daemon.cleared.apply_to_packets(&mut packets));
    for reason in DropReason::ALL.iter().filter(|_| all) {
        packets.dropped.entry(reason.name().into()).or_default();
    }
    let ports = since_cleared(daemon, snapshot::ports(&daemon.handle));
    let lost: u64 = ports.iter().map(Port::rx_lost).sum();
    reply.report(&packets, |packets| match lost {
        0 => describe_drops(packets) + &cleared,
        _ => format!(
            "{}{cleared}\nDevices lost {} more before the router saw them; see `catenet show ports`.",
            describe_drops(packets),
            grouped(lost)
        ),
    })
}

fn describe_drops(packets: &PacketCounts) -> String {
    let count = |reason: &DropReason| Some((*reason, *packets.dropped.get(reason.name())?));
    let mut counts: Vec<_> = DropReason::ALL.iter().filter_map(count).collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let [received, forwarded, local, dropped] =
        [packets.received, packets.forwarded, packets.local, packets.total_dropped()].map(grouped);
    let totals =
        format!("{received} received: {forwarded} forwarded, {local} local, {dropped} dropped\n");
    if counts.is_empty() {
        return totals;
    }
    let row = |(reason, count): (DropReason, u64)| {
        [reason.name().into(), grouped(count), reason.explanation().into()]
    };
    totals + "\n" + &table(["REASON", ">PACKETS", "MEANING"], counts.into_iter().map(row))
}

pub(super) fn pup(handle: &Handle, reply: &mut Reply<'_>) -> Result<(), Error> {
    reply.report(&answered(handle.pup_status())?, ToString::to_string)
}
