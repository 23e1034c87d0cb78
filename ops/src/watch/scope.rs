//! Which packets a trace or capture is about: its ports and its filter.

use std::sync::Arc;

use catenet_dataplane::stages::Batch;
use catenet_dataplane::wire::experimental::Framing;
use catenet_dataplane::{InterfaceId, printable};

use super::filter::Filter;
use super::packet::Packet;
use crate::control::Watch;
use crate::text::listed;
use catenet_pipelines::fast::observe::Step;
use catenet_pipelines::{Config, Interface};

pub(super) struct Scope {
    pub(super) config: Arc<Config>,
    /// Before the last reload, for the packets that were seen then.
    earlier: Arc<Config>,
    filter: Arc<Filter>,
    /// Every interface if empty. One that has been removed has only its name.
    chosen: Vec<(String, Option<InterfaceId>)>,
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
            let id =
                config.interface_named(name).map(|interface| interface.id).ok_or_else(|| {
                    let names = listed(config.interfaces().iter().map(|interface| &interface.name));
                    format!("there is no port \"{}\"; the router has {names}", printable(name))
                })?;
            Ok::<_, String>((name.clone(), Some(id)))
        };
        let chosen = watch.ports.iter().map(find).collect::<Result<_, _>>()?;
        let filter = Arc::new(Filter::parse(&watch.filter)?);
        Ok(Scope { filter, chosen, earlier: config.clone(), config })
    }

    /// The same scope after a reload. A chosen interface is followed if it is renamed, and taken
    /// up again if it is removed and comes back.
    pub(super) fn under(&self, config: Arc<Config>) -> Scope {
        let follow = |(name, id): &(String, Option<InterfaceId>)| {
            let found = config.interface_named(name).or_else(|| config.find_interface((*id)?));
            (found.map_or(name, |it| &it.name).clone(), found.map(|it| it.id))
        };
        let chosen = self.chosen.iter().map(follow).collect();
        Scope { filter: self.filter.clone(), chosen, earlier: self.config.clone(), config }
    }

    fn chosen_ids(&self) -> impl Iterator<Item = InterfaceId> {
        self.chosen.iter().filter_map(|(_, id)| *id)
    }

    /// The first chosen interface, or else the first Ethernet.
    pub(super) fn likeliest(&self) -> InterfaceId {
        let all = self.config.interfaces().iter().map(|interface| interface.id);
        let ethernets = all.clone().filter(|id| self.framing(*id).is_none());
        self.chosen_ids().chain(ethernets).chain(all).next().unwrap_or_default()
    }

    fn find(&self, id: InterfaceId) -> Option<(&Config, &Interface)> {
        [&*self.config, &*self.earlier]
            .into_iter()
            .find_map(|it| Some((it, it.find_interface(id)?)))
    }

    pub(super) fn name(&self, id: InterfaceId) -> &str {
        self.find(id).map_or("(being reloaded)", |(_, interface)| &interface.name)
    }

    /// How an interface's 3 Mbit frames are carried, if it has such.
    pub(super) fn framing(&self, id: InterfaceId) -> Option<Framing> {
        let (config, interface) = self.find(id)?;
        config.ports_of(interface).next()?.framing()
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

    /// At least the plain packets of a burst that are in scope.
    pub(super) fn select(&self, burst: &mut Batch) -> u64 {
        self.filter.select(burst)
    }

    pub(super) fn holds(&self, step: Step, frame: &[u8]) -> bool {
        let packet = self.read(step, frame);
        let on_port = |id| self.chosen_ids().any(|chosen| self.covers(chosen, id, packet.vlan));
        (self.chosen.is_empty() || interface_of(step).is_some_and(on_port))
            && self.filter.matches(&packet)
    }

    /// A port or bond covers its VLANs, a bond its members, and a VLAN its port's frames that bear its tag.
    fn covers(&self, chosen: InterfaceId, seen: InterfaceId, tag: Option<u16>) -> bool {
        let Some(((_, chosen), (_, seen))) = self.find(chosen).zip(self.find(seen)) else {
            return false;
        };
        (chosen.untagged() == seen.untagged() || seen.member_of == Some(chosen.untagged()))
            && (chosen.vlan().is_none() || chosen.vlan() == seen.vlan().or(tag))
    }
}
