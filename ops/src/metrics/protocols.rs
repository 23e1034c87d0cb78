//! The metrics of the process, the routing table, the slow core and the sessions.

use std::sync::atomic::Ordering::Relaxed;

use catenet_control::bgp::{FamilyStatus, NeighborStatus, State};
use catenet_control::{egp, pup};

use super::exposition::{Exposition, Metric};
use crate::logging;
use crate::reload::Reloads;
use crate::snapshot::Snapshot;
use catenet_pipelines::routing::Sizes;
use catenet_pipelines::routing::bgp::{self, StationStatus};
use catenet_pipelines::slow::Stats;

#[rustfmt::skip]
const BGP: &[Metric<NeighborStatus>] = &[
    ("bgp_session_up", "Whether the session is established.", |peer| (peer.state == State::Established).into()),
    ("bgp_state_seconds", "How long the session has been up, or down.", |peer| peer.state_seconds),
    ("bgp_prefixes_received", "Prefixes in the Adj-RIB-In.", |peer| peer.prefixes_received),
    ("bgp_prefixes_accepted", "Received prefixes that passed the import filter.", |peer| peer.prefixes_accepted),
    ("bgp_prefixes_advertised", "Prefixes announced to the neighbour.", |peer| peer.prefixes_advertised),
    ("bgp_sessions_established_total", "Times that the session came up.", |peer| peer.counters.sessions_established),
    ("bgp_messages_received_total", "Messages received.", |peer| peer.counters.messages_received),
    ("bgp_messages_sent_total", "Messages sent.", |peer| peer.counters.messages_sent),
    ("bgp_updates_received_total", "UPDATE messages received.", |peer| peer.counters.updates_received),
    ("bgp_updates_sent_total", "UPDATE messages sent.", |peer| peer.counters.updates_sent),
    ("bgp_malformed_messages_total", "Malformed messages that ended the session.", |peer| peer.counters.malformed_messages),
    ("bgp_updates_treated_as_withdraw_total", "Faulty updates taken as withdrawals (RFC 7606).", |peer| peer.counters.updates_treated_as_withdraw),
    ("bgp_attributes_discarded_total", "Faulty attributes left out (RFC 7606).", |peer| peer.counters.attributes_discarded),
    ("bgp_prefixes_rejected_total", "Prefixes that the import filter denied.", |peer| peer.counters.prefixes_rejected),
    ("bgp_duplicate_announcements_total", "Announcements that changed nothing.", |peer| peer.counters.duplicate_announcements),
    ("bgp_duplicate_withdrawals_total", "Withdrawals of prefixes that were not held.", |peer| peer.counters.duplicate_withdrawals),
    ("bgp_as_path_loops_total", "Updates whose path held this AS.", |peer| peer.counters.as_path_loops),
    ("bgp_cluster_loops_total", "Updates whose cluster list held this router.", |peer| peer.counters.cluster_loops),
    ("bgp_originator_loops_total", "Updates that this router originated.", |peer| peer.counters.originator_loops),
    ("bgp_bad_next_hops_total", "Updates whose next hop was this router, or off the link.", |peer| peer.counters.bad_next_hops),
];

#[rustfmt::skip]
const BGP_FAMILIES: &[Metric<FamilyStatus>] = &[
    ("bgp_family_up", "Whether the session is established and carries the address family.", |part| part.negotiated.into()),
    ("bgp_family_end_of_rib", "Whether the neighbour has said that its first table is complete.", |part| part.end_of_rib.into()),
    ("bgp_family_prefixes_received", "Prefixes of one family in the Adj-RIB-In.", |part| part.prefixes_received),
    ("bgp_family_prefixes_accepted", "Those of them that passed the import filter.", |part| part.prefixes_accepted),
    ("bgp_family_prefixes_advertised", "Prefixes of one family announced to the neighbour.", |part| part.prefixes_advertised),
];

#[rustfmt::skip]
const BMP: &[Metric<StationStatus>] = &[
    ("bmp_station_up", "Whether the station is connected.", |station| station.connected.into()),
    ("bmp_queued_bytes", "Bytes waiting for the station.", |station| station.queued_bytes),
    ("bmp_sent_bytes_total", "Bytes sent to the station.", |station| station.bytes_sent),
    ("bmp_connections_total", "Connections made to the station.", |station| station.connections),
    ("bmp_overflows_total", "Connections ended because the station fell behind.", |station| station.overflows),
];

#[rustfmt::skip]
const EGP: &[Metric<egp::NeighborStatus>] = &[
    ("egp_neighbor_up", "Whether the neighbour is acquired and reachable.", |peer| (peer.state == egp::State::Up).into()),
    ("egp_state_seconds", "How long the neighbour has been in its state.", |peer| peer.seconds_in_state),
    ("egp_networks", "Networks that the neighbour reports.", |peer| peer.networks as u64),
    ("egp_messages_sent_total", "Messages sent.", |peer| peer.counters.sent),
    ("egp_messages_received_total", "Messages received.", |peer| peer.counters.received),
    ("egp_messages_ignored_total", "Good messages that came in the wrong state.", |peer| peer.counters.ignored),
    ("egp_polls_sent_total", "Polls sent.", |peer| peer.counters.polls_sent),
    ("egp_polls_received_total", "Polls received.", |peer| peer.counters.polls_received),
    ("egp_updates_sent_total", "Reachability messages sent.", |peer| peer.counters.updates_sent),
    ("egp_updates_received_total", "Reachability messages received.", |peer| peer.counters.updates_received),
    ("egp_errors_sent_total", "Error messages sent.", |peer| peer.counters.errors_sent),
    ("egp_errors_received_total", "Error messages received.", |peer| peer.counters.errors_received),
    ("egp_faults_total", "The neighbour's breaches of the protocol.", |peer| peer.counters.faults),
];

#[rustfmt::skip]
const SLOW: &[Metric<Stats>] = &[
    ("icmp_errors_sent_total", "ICMP errors sent.", |stats| stats.icmp_errors_sent),
    ("icmp_errors_limited_total", "ICMP errors that a rate limit held back.", |stats| stats.icmp_errors_limited),
    ("arp_requests_sent_total", "ARP requests sent.", |stats| stats.arp_requests_sent),
    ("arp_failures_total", "Times that a neighbour did not answer ARP.", |stats| stats.arp_failures),
    ("nd_solicitations_sent_total", "Neighbour solicitations sent, but for duplicate address detection.", |stats| stats.nd_solicitations_sent),
    ("nd_failures_total", "Times that a neighbour did not answer neighbour discovery.", |stats| stats.nd_failures),
    ("duplicate_addresses", "IPv6 addresses of the router's that are unused because another node has them.", |stats| stats.duplicate_addresses),
    ("host_tap_discards_total", "Frames from Linux on a host tap that could not be sent on.", |stats| stats.host_tap_discards),
    ("neighbors", "Entries in the neighbour table.", |stats| stats.neighbors),
    ("datagrams_reassembled_total", "Datagrams put together from fragments.", |stats| stats.datagrams_reassembled),
    ("reassembly_bytes", "Memory that incomplete datagrams hold.", |stats| stats.reassembly_bytes),
];

pub(super) fn table(out: &mut Exposition, sizes: &Sizes) {
    out.single("fib_prefixes", "Prefixes in the forwarding table.", sizes.fib_prefixes);
    out.single("fib_next_hop_groups", "Next-hop groups in use.", sizes.groups);
    out.single("fib_bytes", "Memory of the forwarding table.", sizes.fib_bytes);
    out.single(
        "fib_ipv6_prefixes",
        "Those of its prefixes that are IPv6.",
        sizes.fib_ipv6_prefixes,
    );
    out.single("fib_ipv6_bytes", "The part of its memory that is for IPv6.", sizes.fib_ipv6_bytes);
    let mut routes = out.family("routes", "Routes in the RIB, chosen or not, by source.");
    sizes.routes.iter().for_each(|(source, count)| routes.sample(&[("source", source)], count));
    let mut routes =
        out.family("ipv6_routes", "Those of the RIB's routes that are IPv6, by source.");
    sizes
        .ipv6_routes
        .iter()
        .for_each(|(source, count)| routes.sample(&[("source", source)], count));
}

pub(super) fn slow_core(out: &mut Exposition, stats: &Stats) {
    SLOW.iter().for_each(|(name, help, value)| out.single(name, help, value(stats)));
}

pub(super) fn bgp(out: &mut Exposition, status: &bgp::Status) {
    if status.asn.is_some() {
        let help = "Connections refused, from strangers or as duplicates.";
        out.single("bgp_connections_refused_total", help, status.connections_refused);
    }
    out.each(&status.neighbors, ("neighbor", |peer| peer.address.to_string()), BGP);
    for (name, help, value) in BGP_FAMILIES.iter().filter(|_| !status.neighbors.is_empty()) {
        let mut samples = out.family(name, help);
        for peer in &status.neighbors {
            let neighbor = peer.address.to_string();
            for part in &peer.families {
                let labels = [("neighbor", &*neighbor), ("family", part.family.name())];
                samples.sample(&labels, value(part));
            }
        }
    }
    out.each(&status.stations, ("station", |station| station.address.to_string()), BMP);
}

pub(super) fn egp(out: &mut Exposition, neighbors: &[egp::NeighborStatus], from_strangers: u64) {
    let help = "EGP messages from addresses that are not neighbours.";
    out.single("egp_messages_from_strangers_total", help, from_strangers);
    out.each(neighbors, ("neighbor", |peer| peer.address.to_string()), EGP);
}

/// The gateway's counters are private, but for their names in `show pup --json`.
pub(super) fn pup(out: &mut Exposition, status: &pup::Status) {
    let status = serde_json::to_value(status).unwrap_or_default();
    let mut events = out.family("pup_events_total", "What the Pup gateway has done.");
    for (event, count) in status["counters"].as_object().into_iter().flatten() {
        events.sample(&[("event", event)], count);
    }
    let routes = status["routes"].as_array().map_or(0, Vec::len);
    out.single("pup_routes", "Pup networks that the gateway has a route to.", routes);
}

pub(super) fn process(out: &mut Exposition, snapshot: &Snapshot, reloads: &Reloads) {
    let version = [("version", env!("CARGO_PKG_VERSION"))];
    out.family("build_info", "The version of catenet.").sample(&version, 1);
    out.single("start_time_seconds", "When the router started, in Unix time.", snapshot.started_at);
    out.single("healthy", "Whether every core is polling.", u8::from(snapshot.fault.is_none()));
    let help = "Log messages lost to the rate limit or to a slow reader.";
    out.single("log_suppressed_total", help, logging::suppressed());
    let mut counts = out.family("reloads_total", "Reloads of the configuration, by result.");
    counts.sample(&[("result", "applied")], reloads.applied.load(Relaxed));
    counts.sample(&[("result", "refused")], reloads.refused.load(Relaxed));
    let successful = u8::from(!reloads.last_refused.load(Relaxed));
    out.single(
        "last_reload_successful",
        "Whether the latest reload, if any, was applied.",
        successful,
    );
}
