//! What the RIB knows of the interfaces, and which of them a reload removes.

use std::collections::BTreeMap;

use catenet_dataplane::InterfaceId;

use crate::config::{Config, LinkLayer};

pub(crate) struct Interfaces {
    names: BTreeMap<InterfaceId, String>,
    pub(super) experimental: Vec<InterfaceId>,
}

impl Interfaces {
    pub(crate) fn of(config: &Config) -> Interfaces {
        let all = config.interfaces().iter();
        let experimental = all.clone().filter(|it| it.link == LinkLayer::ExperimentalEthernet);
        Interfaces {
            names: all.map(|it| (it.id, it.name.clone())).collect(),
            experimental: experimental.map(|it| it.id).collect(),
        }
    }

    pub(super) fn name(&self, id: InterfaceId) -> Option<&str> {
        self.names.get(&id).map(String::as_str)
    }

    /// Those that `new` lacks. An id that has another name there is another interface.
    pub(crate) fn removed_in(&self, new: &Interfaces) -> Vec<InterfaceId> {
        self.names.keys().copied().filter(|id| self.name(*id) != new.name(*id)).collect()
    }
}
