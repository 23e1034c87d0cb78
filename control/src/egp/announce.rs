//! What we tell a neighbour that it can reach, and through whom (RFC 888 5).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;

use super::update::{Block, UNREACHABLE, Update};
use super::{Role, Settings, Speaker, State, network_of};

/// From here up, a core gateway says that the way leaves the core system.
const EXTERIOR: u8 = 128;
/// How many updates in a row give a lost network the distance 255, in case one goes missing.
const FAREWELLS: u8 = 2;

/// A network that the router reaches by other means than EGP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OwnNetwork {
    /// Only its first 127 steps count.
    pub distance: u8,
    /// `None` if it is attached.
    pub gateway: Option<Ipv4Addr>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct View {
    /// The other gateways on the shared subnet, and whether each is of our system.
    gateways: BTreeMap<Ipv4Addr, bool>,
    /// Each with its first hop and distance.
    networks: BTreeMap<Prefix, (Ipv4Addr, u8)>,
}

impl Speaker {
    pub(super) fn view_for(&self, to: &Settings) -> View {
        let (mut view, us) = (View::default(), to.local.address);
        let is_beside = |gateway: Ipv4Addr| {
            to.local.subnet.contains(gateway) && network_of(gateway) == network_of(us)
        };
        if to.role == Role::Core {
            for other in self.neighbors.values().filter(|other| other.state == State::Up) {
                if is_beside(other.settings.address) {
                    view.gateways.insert(other.settings.address, other.settings.is_interior());
                }
            }
            // Nothing goes back to where it came from.
            for (network, best) in self.chosen.iter().filter(|(_, best)| best.from != to.address) {
                let (gateway, leaves) =
                    (best.gateways[0], !best.interior && best.distance < EXTERIOR);
                let distance = match leaves {
                    true => (EXTERIOR + best.distance).min(UNREACHABLE - 1),
                    // Growing at each step, a report that circles dies out.
                    false => best.distance + u8::from(!is_beside(gateway)),
                };
                // Between cores on one subnet, hearsay would circle without growing.
                if !(is_beside(gateway) && gateway != best.from && to.is_interior()) {
                    let first_hop = if is_beside(gateway) { gateway } else { us };
                    view.networks.insert(*network, (first_hop, distance));
                }
            }
        }
        for (network, own) in &self.own {
            let distance = own.distance.min(EXTERIOR - 1);
            match own.gateway.filter(|gateway| is_beside(*gateway)) {
                None => view.networks.insert(*network, (us, distance)),
                // We are not an appropriate first hop, and only a core speaks for others.
                Some(better) if to.role == Role::Core => {
                    view.networks.insert(*network, (better, EXTERIOR))
                }
                Some(_) => None,
            };
        }
        view.networks.retain(|network, (gateway, distance)| {
            Some(*network) != network_of(us) && *gateway != to.address && *distance != UNREACHABLE
        });
        // A default route that we took is no network, and no RFC lets us pass it on.
        view.networks.remove(&Prefix::DEFAULT);
        view.gateways.remove(&to.address);
        for (gateway, _) in view.networks.values().filter(|(gateway, _)| *gateway != us) {
            view.gateways.entry(*gateway).or_insert(false);
        }
        view
    }
}

/// What a neighbour has been told.
#[derive(Default)]
pub(super) struct Told {
    view: Option<View>,
    /// Networks since lost, with their gateway and the farewells still due.
    lost: BTreeMap<Prefix, (Ipv4Addr, u8)>,
}

impl Told {
    pub(super) fn is_current(&self, view: &View) -> bool {
        self.view.as_ref() == Some(view)
    }

    pub(super) fn update(&mut self, view: View, network: Ipv4Addr, us: Ipv4Addr) -> Update {
        let before = self.view.take().unwrap_or_default().networks;
        self.lost.extend(before.into_iter().map(|(net, (gateway, _))| (net, (gateway, FAREWELLS))));
        self.lost.retain(|net, (_, due)| *due > 0 && !view.networks.contains_key(net));
        let mut lists: BTreeMap<Ipv4Addr, Vec<(u8, Prefix)>> = BTreeMap::new();
        for (net, (gateway, distance)) in &view.networks {
            lists.entry(*gateway).or_default().push((*distance, *net));
        }
        for (net, (gateway, due)) in &mut self.lost {
            lists.entry(*gateway).or_default().push((UNREACHABLE, *net));
            *due -= 1;
        }
        let mut block =
            |gateway| Block { gateway, networks: lists.remove(&gateway).unwrap_or_default() };
        let mut update = Update { network, interior: vec![block(us)], exterior: Vec::new() };
        for (gateway, interior) in &view.gateways {
            if *interior { &mut update.interior } else { &mut update.exterior }
                .push(block(*gateway));
        }
        self.view = Some(view);
        update
    }
}
