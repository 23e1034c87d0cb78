//! The metrics of bonds and their members.

use catenet_control::bond::MemberState;
use catenet_pipelines::slow::{BondStatus, MemberStatus};

use super::exposition::{Exposition, Metric};

#[rustfmt::skip]
const BOND: &[Metric<BondStatus>] = &[
    ("bond_up", "Whether the bond has at least `min_links` active members.", |bond| bond.up.into()),
    ("bond_members", "Configured members.", |bond| bond.members.len() as u64),
    ("bond_active_members", "Members that carry traffic.", |bond| bond.active_members as u64),
];

#[rustfmt::skip]
const MEMBER: &[Metric<MemberStatus>] = &[
    ("bond_member_deactivations_total", "Times that the member stopped carrying traffic.", |member| member.counts.deactivations),
    ("bond_lacpdus_received_total", "LACPDUs received.", |member| member.counts.lacpdus_received),
    ("bond_lacpdus_sent_total", "LACPDUs sent.", |member| member.counts.lacpdus_sent),
];

pub(super) fn write(out: &mut Exposition, bonds: &[BondStatus]) {
    if bonds.is_empty() {
        return;
    }
    out.each(bonds, ("bond", |bond| bond.name.clone()), BOND);
    let members = bonds.iter().flat_map(|bond| {
        bond.members.iter().map(|member| (("bond", &*bond.name), ("port", &*member.port), member))
    });
    let mut states = out.family("bond_member_state", "1 for the state that the member is in.");
    for (bond, port, member) in members.clone() {
        for state in MemberState::ALL.map(MemberState::name) {
            states.sample(&[bond, port, ("state", state)], u8::from(state == member.state));
        }
    }
    for (name, help, value) in MEMBER {
        let mut family = out.family(name, help);
        members
            .clone()
            .for_each(|(bond, port, member)| family.sample(&[bond, port], value(member)));
    }
}
