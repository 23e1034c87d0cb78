//! A packet's trace, told stage by stage.

use std::fmt;
use std::net::IpAddr;

use catenet_dataplane::{DropReason, is_routable6};
use serde::Serialize;

use super::packet::Packet;
use super::trace_assembly::{Identity, Progress, Trace};
use super::{Session, TraceRecord};
use crate::route;
use crate::text::counted;
use catenet_pipelines::fast::observe::Step;
use catenet_pipelines::fast::punt::Class;
use catenet_pipelines::routing::RouteView;

#[derive(Serialize)]
pub(super) struct TraceReport {
    number: u64,
    time: String,
    summary: String,
    source: Option<IpAddr>,
    destination: Option<IpAddr>,
    steps: Vec<Stage>,
    /// Looked up again a moment after the packet passed.
    route: Option<RouteView>,
    /// `forwarded`, `local`, `dropped`, `generated`, or `pending` if the trace ended first.
    fate: &'static str,
    reason: Option<&'static str>,
}

#[derive(Serialize)]
struct Stage {
    core: String,
    stage: &'static str,
    detail: String,
}

/// Whether a packet that came to this step was looked up in the FIB.
fn follows_lookup(step: Step) -> bool {
    use DropReason::*;
    match step {
        Step::Routed(_) | Step::Queued(_) => true,
        Step::Punted(_, class) => matches!(class, Class::Resolve | Class::Error),
        Step::Dropped(_, reason) => {
            matches!(reason, Blackhole | Unreachable | FragmentationNeeded | NeighborUnresolved)
        }
        _ => false,
    }
}

impl TraceReport {
    pub(super) fn of(session: &Session<'_>, trace: &Trace, number: u64) -> TraceReport {
        let first = &trace.records[0];
        let packet = session.settings.scope().read(first.event.step, &first.frame);
        let (source, destination) = packet.addresses().unzip();
        let mut report = TraceReport {
            number,
            time: humantime::format_rfc3339_micros(session.wall_time(first.event.time)).to_string(),
            summary: packet.to_string(),
            source,
            destination,
            steps: Vec::new(),
            route: None,
            fate: "pending",
            reason: None,
        };
        let is_routed = |to: &IpAddr| !matches!(*to, IpAddr::V6(to) if !is_routable6(to));
        let mut to_look_up = destination.filter(|to| trace.identity.is_some() && is_routed(to));
        let last_step =
            |seen: &TraceRecord| matches!(seen.event.step, Step::Local | Step::Dropped(..));
        let ends_here = trace.records.iter().any(last_step);
        for seen in &trace.records {
            let now = session.settings.scope().read(seen.event.step, &seen.frame);
            let answer = ends_here && matches!(seen.event.step, Step::Queued(_));
            let own = Identity::of(&now) == trace.identity && !answer;
            if let Some(address) = to_look_up.take_if(|_| own && follows_lookup(seen.event.step)) {
                report.route = route::chosen(&session.daemon.handle, address);
                let found = report.route.as_ref().map_or("no route".into(), route::describe);
                report.add(session, seen, "lookup", found);
            }
            report.tell(session, seen, &now, own);
        }
        if let (Progress::Held, Some(last)) = (trace.progress, trace.records.last()) {
            let asking = if packet.ipv6().is_some() { "neighbor discovery" } else { "ARP" };
            report.add(
                session,
                last,
                "hold",
                format!("waiting for {asking} or for other fragments"),
            );
        }
        if matches!(first.event.step, Step::Queued(_)) {
            report.fate = "generated";
        }
        report
    }

    fn add(
        &mut self,
        session: &Session<'_>,
        seen: &TraceRecord,
        stage: &'static str,
        detail: String,
    ) {
        self.steps.push(Stage { core: session.core_names[seen.core].clone(), stage, detail });
    }

    /// `own` is false for another packet that this one caused.
    fn tell(&mut self, session: &Session<'_>, seen: &TraceRecord, packet: &Packet<'_>, own: bool) {
        let scope = session.settings.scope();
        let name = |id| scope.name(id);
        let (from, to) = packet.stations.unzip();
        let optional = |text: &str, value: Option<String>| {
            value.map_or(String::new(), |value| format!("{text}{value}"))
        };
        let vlan = optional(" vlan ", packet.vlan.map(|tag| tag.to_string()));
        let (stage, detail) = match seen.event.step {
            Step::Received(id) => {
                let from = optional(" from ", from.map(|mac| mac.to_string()));
                (
                    "receive",
                    format!(
                        "on {}{vlan}{from}, {}",
                        name(id),
                        counted(seen.event.frame_len as u64, "byte")
                    ),
                )
            }
            Step::Fragmented(count) => ("fragment", format!("into {count} fragments")),
            Step::Punted(_, class) => ("punt", format!("to the slow core, class {}", class.name())),
            Step::Queued(id) if !own => ("send", format!("on {}: {packet}", name(id))),
            Step::Sent(id) | Step::Queued(id) => {
                self.fate = "forwarded";
                let to = optional(" to ", to.map(|mac| mac.to_string()));
                let ttl = optional(", ttl ", packet.ttl().map(|ttl| ttl.to_string()));
                let hops =
                    optional(", hop limit ", packet.ipv6().map(|it| it.hop_limit().to_string()));
                ("transmit", format!("on {}{vlan}{to}{ttl}{hops}", name(id)))
            }
            Step::Local => {
                self.fate = "local";
                ("deliver", "to the router itself".into())
            }
            Step::Dropped(id, reason) if own => {
                (self.fate, self.reason) = ("dropped", Some(reason.name()));
                ("drop", format!("{reason} on {}: {}", name(id), reason.explanation()))
            }
            Step::Dropped(..) | Step::Routed(_) | Step::Taken(_) | Step::Done => return,
        };
        self.add(session, seen, stage, detail);
    }
}

impl fmt::Display for TraceReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Packet {} at {}: {}", self.number, self.time, self.summary)?;
        for Stage { core, stage, detail } in &self.steps {
            writeln!(out, "  {core:9} {stage:9} {detail}")?;
        }
        match self.reason {
            Some(reason) => writeln!(out, "  => {}: {reason}", self.fate),
            None => writeln!(out, "  => {}", self.fate),
        }
    }
}
