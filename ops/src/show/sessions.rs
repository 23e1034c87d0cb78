//! `catenet show bgp` and `catenet show egp`.

use catenet_control::bgp::{self, PathStatus};
use catenet_control::egp;
use catenet_dataplane::{IpFamily, IpPrefix};

use crate::answered;
use crate::control::{Error, Reply};
use crate::text::{age, counted, grouped, listed, or_dash, table, word};
use catenet_pipelines::routing::bgp::StationStatus;
use catenet_pipelines::runtime::Handle;

pub(crate) fn bgp(handle: &Handle, reply: &mut Reply<'_>) -> Result<(), Error> {
    reply.report(&handle.bgp().status(), |status| {
        let Some((asn, id)) = status.asn.zip(status.router_id) else {
            return "BGP is not configured.".into();
        };
        let titles =
            ["NEIGHBOR", ">AS", "STATE", ">FOR", ">RECEIVED", ">ACCEPTED", ">SENT", "LAST ERROR"];
        let neighbors = table(titles, status.neighbors.iter().flat_map(bgp_rows));
        let mut text = format!(
            "AS {asn}, router ID {id}, prefixes: {}\n\n{neighbors}",
            grouped(status.prefixes)
        );
        if !status.networks_down.is_empty() {
            text += &format!("\nNot announced, being down: {}\n", listed(&status.networks_down));
        }
        if status.prefixes_not_installed > 0 {
            let count = grouped(status.prefixes_not_installed);
            text += &format!("\nPrefixes that the routing table has no room for: {count}\n");
        }
        if !status.stations.is_empty() {
            let titles =
                ["BMP STATION", "VERSION", "STATE", ">BYTES SENT", ">QUEUED", "LAST ERROR"];
            text = text + "\n" + &table(titles, status.stations.iter().map(station_row));
        }
        text
    })
}

/// A neighbour whose families are not just that of its address has a further row for each.
fn bgp_rows(peer: &bgp::NeighborStatus) -> impl Iterator<Item = [String; 8]> {
    let whole = [
        peer.address.to_string(),
        peer.asn.to_string(),
        if peer.shut_down { "shut down".into() } else { peer.state.to_string() },
        age(peer.state_seconds),
        grouped(peer.prefixes_received),
        grouped(peer.prefixes_accepted),
        grouped(peer.prefixes_advertised),
        or_dash(peer.last_error.as_ref()),
    ];
    let is_up = peer.state == bgp::State::Established;
    let is_plain = peer.families.iter().all(|it| it.family == IpFamily::of(peer.address.address));
    let parts = peer.families.iter().filter(move |_| is_up && !is_plain).map(|part| {
        [
            format!("  {}", part.family),
            String::new(),
            if part.negotiated { "" } else { "not offered" }.into(),
            String::new(),
            grouped(part.prefixes_received),
            grouped(part.prefixes_accepted),
            grouped(part.prefixes_advertised),
            String::new(),
        ]
    });
    [whole].into_iter().chain(parts)
}

fn next_hop(path: &PathStatus) -> String {
    match path.link_local_next_hop.filter(|it| path.next_hop != Some((*it).into())) {
        Some(link_local) => format!("{} ({link_local})", or_dash(path.next_hop)),
        None => or_dash(path.next_hop),
    }
}

fn station_row(station: &StationStatus) -> [String; 6] {
    [
        station.address.to_string(),
        station.version.to_string(),
        station_state(station).into(),
        grouped(station.bytes_sent),
        grouped(station.queued_bytes),
        or_dash(station.last_error.as_ref()),
    ]
}

pub(crate) fn station_state(station: &StationStatus) -> &'static str {
    match (station.connected, station.dumping) {
        (false, _) => "disconnected",
        (true, true) => "dumping",
        (true, false) => "connected",
    }
}

pub(crate) fn bgp_paths(
    handle: &Handle,
    prefix: IpPrefix,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let row = |path: &PathStatus| {
        [
            path.neighbor.as_ref().map_or("own".into(), |neighbor| neighbor.to_string()),
            path.verdict.clone(),
            next_hop(path),
            path.local_pref.to_string(),
            or_dash(path.med),
            path.origin.clone(),
            path.as_path.clone(),
            path.communities.join(" "),
        ]
    };
    let titles = [
        "NEIGHBOR",
        "VERDICT",
        "NEXT HOP",
        ">LOCAL PREF",
        ">MED",
        "ORIGIN",
        "AS PATH",
        "COMMUNITIES",
    ];
    reply.report(&handle.bgp().paths(prefix), |paths| match &paths[..] {
        [] => format!("BGP has no path to exactly {prefix}."),
        paths => table(titles, paths.iter().map(row)),
    })
}

pub(crate) fn egp(handle: &Handle, reply: &mut Reply<'_>) -> Result<(), Error> {
    reply.report(&answered(handle.egp_status())?, |status| {
        let Some((asn, role)) = status.asn.zip(status.role) else {
            return "EGP is not configured.".into();
        };
        let announced = counted(status.announced.len() as u64, "network");
        let titles = [
            "NEIGHBOR",
            ">AS",
            "VERSION",
            "STATE",
            ">FOR",
            "MODE",
            ">NETWORKS",
            ">SENT",
            ">HEARD",
            "LAST PROBLEM",
        ];
        let neighbors = table(titles, status.neighbors.iter().map(egp_row));
        let mut text =
            format!("AS {asn}, {} gateway, announcing {announced}\n\n{neighbors}", word(&role));
        for peer in status.neighbors.iter().filter(|peer| !peer.indirect.is_empty()) {
            text +=
                &format!("\nIndirect neighbours from {}: {}", peer.address, listed(&peer.indirect));
        }
        if !status.inexpressible.is_empty() {
            text += &format!(
                "\nNot announced, being no class A, B or C network: {}",
                listed(&status.inexpressible)
            );
        }
        text
    })
}

fn egp_row(peer: &egp::NeighborStatus) -> [String; 10] {
    [
        format!("{}{}", peer.address, if peer.configured { "" } else { " (not configured)" }),
        peer.asn.to_string(),
        word(&peer.version),
        word(&peer.state),
        age(peer.seconds_in_state),
        or_dash(peer.mode.as_ref().map(word)),
        grouped(peer.networks as u64),
        grouped(peer.counters.sent),
        grouped(peer.counters.received),
        or_dash(peer.last_problem.as_ref()),
    ]
}
