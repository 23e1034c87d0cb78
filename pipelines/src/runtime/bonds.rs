//! What ordinary threads know and do about bonds, whose state machines run on the slow core.

use std::sync::atomic::Ordering::Relaxed;

use catenet_control::bond::MemberState;
use catenet_dataplane::{InterfaceId, PortId};

use super::Handle;
use crate::slow::BondStatus;
use crate::{Config, Interface, InterfaceKind};

impl Handle {
    /// None if the slow core has stopped or hangs.
    pub fn bonds(&self) -> Option<Vec<BondStatus>> {
        self.on_slow_core(|slow, now, _| slow.bonds(now))
    }

    /// None unless the interface is a member's. It does not wait for the slow core.
    pub fn member_state(&self, member: &Interface) -> Option<MemberState> {
        let InterfaceKind::Port(port) = member.kind else { return None };
        Some(self.0.members.get(member.member_of?, port))
    }

    /// The bonds that have enough active members.
    pub fn bonds_up(&self, config: &Config) -> impl Iterator<Item = InterfaceId> {
        let up = config.bond_interfaces().filter(|(bond, _)| {
            let states =
                config.members_of(bond).filter_map(|(_, member)| self.member_state(member));
            states.filter(|state| state.is_distributing()).count() >= bond.min_links()
        });
        up.map(|(_, interface)| interface.id)
    }

    /// Whether any member's carrier differs from what was last seen.
    pub(super) fn has_member_carrier_changed(&self, config: &Config) -> bool {
        let ports = self.0.ports.read();
        let members = config.port_interfaces().filter(|(_, it)| it.member_of.is_some());
        members
            .filter_map(|(port, _)| ports.get(&port.id))
            .any(|port| port.in_service && port.device.link_up() != port.link_up.load(Relaxed))
    }

    /// Moves a member's flows to the others, and tells its partner, before its port is closed.
    pub(super) fn withdraw_member(&self, port: PortId) {
        if self.config().port_interfaces().any(|(it, own)| it.id == port && own.member_of.is_some())
        {
            self.on_slow_core(move |slow, now, out| slow.withdraw_member(now, port, out));
            self.0.workers[0].call(|worker| worker.send_injected());
        }
    }
}
