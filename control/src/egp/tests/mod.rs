//! Gateways on a virtual clock, and a gateway against a scripted neighbour.

mod catenet;
mod gated;
mod script;
mod vectors;

use std::time::Duration;

use super::update::{Block, Update};
use super::wire::{Body, Message};
use super::*;
use crate::bgp::testing::hex;

const DIALECTS: [Dialect; 2] = [Dialect::Rfc888, Dialect::Rfc904];
const LINK: InterfaceId = InterfaceId(0);
const USUAL: Intervals = Intervals { hello: 30, poll: 120 };

fn ip(text: &str) -> Ipv4Addr {
    text.parse().unwrap()
}

fn net(text: &str) -> Prefix {
    text.parse().unwrap()
}

/// Each end is its address on a /24 and its system number.
fn settings(us: (&str, u16), them: (&str, u16), role: Role, dialect: Dialect) -> Settings {
    Settings {
        address: ip(them.0),
        asn: them.1,
        interface: LINK,
        local: format!("{}/24", us.0).parse().unwrap(),
        local_asn: us.1,
        role,
        dialect: Some(dialect),
        accept_default: false,
        mode: None,
        initiate: role == Role::Stub || us.1 == them.1,
        intervals: USUAL,
        retry: Duration::from_secs(30),
        thresholds: Thresholds::default(),
    }
}

fn attached(networks: &[&str]) -> BTreeMap<Prefix, OwnNetwork> {
    networks.iter().map(|text| (net(text), OwnNetwork { distance: 0, gateway: None })).collect()
}

fn block(gateway: &str, networks: &[(u8, &str)]) -> Block {
    let networks = networks.iter().map(|(distance, text)| (*distance, net(text))).collect();
    Block { gateway: ip(gateway), networks }
}

/// A speaker and the routes that it has asked for.
#[derive(Default)]
struct Gateway {
    speaker: Speaker,
    table: BTreeMap<Prefix, crate::rib::Route>,
}

impl Gateway {
    fn routes(&mut self) -> Vec<String> {
        while let Some((network, route)) = self.speaker.next_route_change() {
            self.table.remove(&network);
            self.table.extend(route.map(|route| (network, route)));
        }
        let line = |(network, route): (&Prefix, &crate::rib::Route)| {
            let via: Vec<_> =
                route.next_hop_set.paths().iter().flat_map(|path| path.gateway()).collect();
            format!("{network} {via:?} {}", route.metric)
        };
        self.table.iter().map(line).collect()
    }

    fn state(&self, of: &str) -> Option<State> {
        self.speaker.neighbors.get(&ip(of)).map(|neighbor| neighbor.state)
    }
}
