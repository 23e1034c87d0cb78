//! What `catenet show pup` prints.

use std::fmt;

use catenet_dataplane::Time;
use serde::{Deserialize, Serialize};

use super::Gateway;
use super::table::{Attachment, Route, Source};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    ports: Vec<PortStatus>,
    routes: Vec<RouteStatus>,
    counters: Counters,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct PortStatus {
    name: String,
    network: u8,
    host: u8,
    up: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct RouteStatus {
    network: u8,
    source: Source,
    port: String,
    via: Option<Via>,
    hops: u8,
    age_seconds: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Via {
    network: u8,
    host: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Counters {
    pub(super) forwarded: u64,
    pub(super) local: u64,
    pub(super) dropped: u64,
    pub(super) echoes: u64,
    pub(super) bad_echoes: u64,
    pub(super) errors_sent: u64,
    pub(super) errors_suppressed: u64,
    pub(super) information_sent: u64,
    pub(super) information_received: u64,
}

impl Gateway {
    pub fn status(&self, now: Time) -> Status {
        let port = |on: &Attachment| PortStatus {
            name: on.name.clone(),
            network: on.network,
            host: on.host,
            up: self.table.live().any(|live| live == on),
        };
        Status {
            ports: self.table.attachments.iter().map(port).collect(),
            routes: self.table.routes().map(|&route| self.route_status(now, route)).collect(),
            counters: self.counters,
        }
    }

    fn route_status(&self, now: Time, Route { entry, source }: Route) -> RouteStatus {
        let (network, host) = entry.via;
        let on = self.table.live().find(|on| on.network == network);
        let heard = self.table.last_heard(entry.network).filter(|_| source == Source::Learned);
        RouteStatus {
            network: entry.network,
            source,
            port: on.map(|on| on.name.clone()).unwrap_or_default(),
            via: (source != Source::Attached).then_some(Via { network, host }),
            hops: entry.hops,
            age_seconds: heard.map(|heard| (now - heard).as_secs()),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.ports.is_empty() {
            return writeln!(out, "No port has a Pup network.");
        }
        writeln!(out, "ADDRESS  OCTAL     LINK  PORT")?;
        for PortStatus { name, network, host, up } in &self.ports {
            let (decimal, octal) = (format!("{network}.{host}"), format!("{network:o}#{host:o}#"));
            writeln!(out, "{decimal:<9}{octal:<10}{:<6}{name}", if *up { "up" } else { "down" })?;
        }
        writeln!(out, "\nNETWORK  VIA       HOPS  SOURCE    AGE    PORT")?;
        for route in &self.routes {
            writeln!(out, "{route}")?;
        }
        write!(out, "\n{}", self.counters)
    }
}

impl fmt::Display for RouteStatus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let RouteStatus { network, hops, port, .. } = self;
        let via = self.via.map_or("-".into(), |via| format!("{}.{}", via.network, via.host));
        let age = self.age_seconds.map_or("-".into(), |seconds| format!("{seconds} s"));
        let source = match self.source {
            Source::Attached => "attached",
            Source::Static => "static",
            Source::Learned => "learned",
        };
        write!(out, "{network:<9}{via:<10}{hops:<6}{source:<10}{age:<7}{port}")
    }
}

impl fmt::Display for Counters {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Counters { forwarded, local, dropped, echoes, bad_echoes, .. } = self;
        writeln!(out, "Pups: {forwarded} forwarded, {local} local, {dropped} dropped")?;
        writeln!(out, "Echoes: {echoes} good, {bad_echoes} bad")?;
        let Counters { errors_sent, errors_suppressed, .. } = self;
        writeln!(out, "Error Pups: {errors_sent} sent, {errors_suppressed} over the rate limit")?;
        let Counters { information_sent: sent, information_received: received, .. } = self;
        writeln!(out, "Gateway information: {sent} sent, {received} received")
    }
}
