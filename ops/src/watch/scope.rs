//! Which packets a trace or capture is about: its ports and its filter.

use std::sync::Arc;

use catenet_dataplane::wire::experimental::Framing;
use catenet_dataplane::{InterfaceId, printable};

use super::filter::Filter;
use super::packet::Packet;
use crate::control::Watch;
use crate::text::listed;
use catenet_pipelines::Config;
use catenet_pipelines::fast::observe::Step;

pub(super) struct Scope {
    pub(super) config: Arc<Config>,
    filter: Filter,
    /// Every interface if empty.
    chosen: Vec<InterfaceId>,
}

/// The interface that a step happens on.
pub(super) fn interface_of(step: Step) -> Option<InterfaceId> {
    match step {
        Step::Received(id) | Step::Routed(id) | Step::Sent(id) | Step::Taken(id) => Some(id),
        Step::Queued(id) | Step::Punted(id, _) | Step::Dropped(id, _) => Some(id),
        Step::Fragmented(_) | Step::Local | Step::Done => None,
    }
}

impl Scope {
    pub(super) fn new(config: Arc<Config>, watch: &Watch) -> Result<Scope, String> {
        let find = |name: &String| {
            config.interface_named(name).map(|interface| interface.id).ok_or_else(|| {
                let names = listed(config.interfaces().iter().map(|interface| &interface.name));
                format!("there is no port \"{}\"; the router has {names}", printable(name))
            })
        };
        let chosen = watch.ports.iter().map(find).collect::<Result<_, _>>()?;
        Ok(Scope { filter: Filter::parse(&watch.filter)?, chosen, config })
    }

    /// The first chosen interface, or else the first Ethernet.
    pub(super) fn likeliest(&self) -> InterfaceId {
        let mut all = self.config.interfaces().iter().map(|interface| interface.id);
        self.chosen
            .first()
            .copied()
            .or(all.find(|id| self.framing(*id).is_none()))
            .unwrap_or_default()
    }

    pub(super) fn name(&self, id: InterfaceId) -> &str {
        &self.config.interface(id).name
    }

    /// How an interface's 3 Mbit frames are carried, if it has such.
    pub(super) fn framing(&self, id: InterfaceId) -> Option<Framing> {
        self.config.ports_of(self.config.interface(id)).next()?.framing()
    }

    pub(super) fn read<'a>(&self, step: Step, frame: &'a [u8]) -> Packet<'a> {
        let on_carrier = match step {
            Step::Received(id) | Step::Sent(id) => Some(id),
            // It may be dropped before or after conversion, which leaves zeroes in the source.
            Step::Dropped(id, _) if frame.get(6..11) != Some(&[0; 5]) => Some(id),
            _ => None,
        };
        Packet::read(frame, on_carrier.and_then(|id| self.framing(id)))
    }

    /// By the filter alone.
    pub(super) fn matches(&self, step: Step, frame: &[u8]) -> bool {
        self.filter.matches(&self.read(step, frame))
    }

    pub(super) fn holds(&self, step: Step, frame: &[u8]) -> bool {
        let packet = self.read(step, frame);
        let on_port = |id| self.chosen.iter().any(|chosen| self.covers(*chosen, id, packet.vlan));
        (self.chosen.is_empty() || interface_of(step).is_some_and(on_port))
            && self.filter.matches(&packet)
    }

    /// A port covers its VLANs, and a VLAN its port's frames that bear its tag.
    fn covers(&self, chosen: InterfaceId, seen: InterfaceId, tag: Option<u16>) -> bool {
        let (chosen, seen) = (self.config.interface(chosen), self.config.interface(seen));
        chosen.untagged() == seen.untagged()
            && (chosen.vlan().is_none() || chosen.vlan() == seen.vlan().or(tag))
    }
}
