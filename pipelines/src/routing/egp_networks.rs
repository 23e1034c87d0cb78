//! The networks that EGP is to announce, and how the RIB reaches them.

use catenet_control::egp::OwnNetwork;
use catenet_control::rib::Source;
use catenet_dataplane::{FamilyPrefix, Prefix};

use super::{OwnNetworks, Routing};
use crate::Config;

#[derive(Default)]
pub(super) struct EgpNetworks {
    networks: Vec<Prefix>,
    /// The operator listed them, and so vouches for one that has no route of its own.
    listed: bool,
}

impl EgpNetworks {
    pub(super) fn of(config: &Config) -> EgpNetworks {
        let Some(egp) = &config.egp else { return EgpNetworks::default() };
        EgpNetworks { networks: egp.networks(config).0, listed: egp.lists_networks() }
    }

    pub(super) fn reachable(&self, routing: &Routing) -> OwnNetworks {
        self.networks.iter().filter_map(|net| Some((*net, self.way_to(routing, *net)?))).collect()
    }

    fn way_to(&self, routing: &Routing, network: Prefix) -> Option<OwnNetwork> {
        let mut routes = routing.entries(network);
        routes.retain(|route| route.source != Source::Egp);
        if routes.is_empty() {
            return self.listed.then_some(OwnNetwork { distance: 0, gateway: None });
        }
        let best = routes.iter().find(|route| route.usable)?;
        let gateway = best.next_hops.first().and_then(|(to, _)| to.address);
        let distance = best.route.metric.saturating_add(gateway.is_some().into());
        let gateway = gateway.and_then(Prefix::address_of);
        Some(OwnNetwork { distance: distance.try_into().unwrap_or(u8::MAX), gateway })
    }
}
