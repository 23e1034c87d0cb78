//! `[ecmp]`: how flows are spread over equal-cost paths.

use catenet_dataplane::wire::flow::FlowHash;
use serde::Deserialize;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ecmp {
    hash: Hashed,
    seed: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Hashed {
    #[default]
    Addresses,
    Ports,
}

impl Ecmp {
    pub(crate) fn flow_hash(&self) -> FlowHash {
        FlowHash { seed: self.seed, ports: self.hash == Hashed::Ports }
    }
}
