//! Rates as tables, for the screen and for a pipe alike.

use std::fmt;

use catenet_dataplane::printable;

use super::rates::{CoreRates, PortRates, Rates};
use crate::text::{age, grouped, or_dash, scaled, table};

/// A table, and for each row under its heading whether it needs attention.
pub(super) struct Section {
    pub(super) table: String,
    pub(super) alarms: Vec<bool>,
}

const BUSY: f64 = 0.9;

impl Section {
    fn of<T, const N: usize>(
        titles: [&str; N],
        items: impl IntoIterator<Item = T>,
        row: impl Fn(T) -> (bool, [String; N]),
    ) -> Section {
        let (alarms, rows): (_, Vec<_>) = items.into_iter().map(row).unzip();
        Section { table: table(titles, rows), alarms }
    }
}

impl Rates {
    pub(super) fn headline(&self) -> String {
        let health = printable(self.fault.as_deref().unwrap_or("healthy"));
        let ipv6 = match self.fib_ipv6_prefixes {
            0 => String::new(),
            count => format!(" ({} IPv6)", grouped(count as u64)),
        };
        format!(
            "catenet: {health}, up {}, prefixes in the FIB: {}{ipv6}",
            age(self.uptime_seconds),
            grouped(self.fib_prefixes as u64)
        )
    }

    pub(super) fn totals(&self) -> String {
        let [received, forwarded, local, dropped, generated] = [
            self.received_pps,
            self.forwarded_pps,
            self.local_pps,
            self.dropped_pps,
            self.generated_pps,
        ]
        .map(scaled);
        format!(
            "packets/s: {received} in, {forwarded} forwarded, {local} local, {dropped} dropped, \
             {generated} generated"
        )
    }

    /// Those that have any rows.
    pub(super) fn sections(&self) -> impl Iterator<Item = Section> {
        let ports = [
            "PORT",
            "LINK",
            ">RX PKT/S",
            ">RX BIT/S",
            ">TX PKT/S",
            ">TX BIT/S",
            ">RX LOST/S",
            ">TX LOST/S",
        ];
        let cores = [
            "CORE", ">CPU", "LOAD", ">PKT/S", ">CYC/PKT", ">BURST", "1 .. 64", ">P50 µs", ">P99 µs",
        ];
        let punting = self.rings.iter().filter(|ring| ring.total > 0);
        let sections = [
            Section::of(ports, &self.ports, port_row),
            Section::of(cores, &self.cores, core_row),
            Section::of(["DROP REASON", ">PKT/S", ">TOTAL"], &self.drops, |drop| {
                (drop.pps > 0.0, [drop.reason.clone(), scaled(drop.pps), grouped(drop.total)])
            }),
            Section::of(
                ["SESSION", "PEER", "STATE", ">FOR", ">ROUTES"],
                &self.sessions,
                |session| {
                    let (protocol, peer, state) =
                        (session.protocol.clone(), session.peer.clone(), session.state.clone());
                    let (time, routes) =
                        (or_dash(session.seconds.map(age)), or_dash(session.routes.map(grouped)));
                    (!session.up, [protocol, peer, state, time, routes])
                },
            ),
            Section::of(["POOL", "IN USE", ">BUFFERS", ">OF"], &self.pools, |pool| {
                let used = pool.capacity.saturating_sub(pool.free);
                let share = used as f64 / pool.capacity.max(1) as f64;
                (
                    share > BUSY,
                    [
                        pool.name.clone(),
                        gauge(share),
                        grouped(used as u64),
                        grouped(pool.capacity as u64),
                    ],
                )
            }),
            Section::of(["PUNT RING", "IN USE", ">PKT/S", ">TOTAL"], punting, |ring| {
                (
                    ring.used > BUSY,
                    [ring.class.clone(), gauge(ring.used), scaled(ring.pps), grouped(ring.total)],
                )
            }),
        ];
        sections.into_iter().filter(|section| !section.alarms.is_empty())
    }
}

fn port_row(port: &PortRates) -> (bool, [String; 8]) {
    let [a, b, c, d, e, f] =
        [port.rx_pps, port.rx_bps, port.tx_pps, port.tx_bps, port.rx_lost_pps, port.tx_lost_pps]
            .map(scaled);
    let link = if port.up { "up" } else { "down" };
    (
        !port.up || port.rx_lost_pps + port.tx_lost_pps > 0.0,
        [port.name.clone(), link.into(), a, b, c, d, e, f],
    )
}

fn core_row(core: &CoreRates) -> (bool, [String; 9]) {
    let tenths = |value: Option<f64>| or_dash(value.map(|value| format!("{value:.1}")));
    let cells = [
        core.name.clone(),
        core.cpu.to_string(),
        gauge(core.load),
        scaled(core.pps),
        or_dash(core.cycles_per_packet.map(scaled)),
        tenths(core.mean_burst),
        sparkline(&core.bursts),
        tenths(core.latency_p50_us),
        tenths(core.latency_p99_us),
    ];
    (core.load > BUSY, cells)
}

fn gauge(share: f64) -> String {
    const WIDTH: usize = 8;
    let full = (share.clamp(0.0, 1.0) * WIDTH as f64).round() as usize;
    format!("{}{} {:3.0}%", "█".repeat(full), "·".repeat(WIDTH - full), share * 100.0)
}

fn sparkline(counts: &[u64]) -> String {
    const BARS: [char; 9] = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let most = counts.iter().copied().max().unwrap_or(0).max(1) as f64;
    counts.iter().map(|count| BARS[(*count as f64 / most * 8.0).ceil() as usize]).collect()
}

impl fmt::Display for Rates {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}\n{}", self.headline(), self.totals())?;
        self.sections().try_for_each(|section| write!(out, "\n{}", section.table))
    }
}
