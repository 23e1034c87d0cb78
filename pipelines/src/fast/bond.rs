//! Bonds in a worker: frames that arrive by a member become the bond's, and those for the bond are
//! spread over its members. The slow core says which members are in.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use catenet_control::bond::MemberState;
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::stages::{Exit, Spread, bits};
use catenet_dataplane::wire::ethernet::{self, Header};
use catenet_dataplane::wire::flow::FlowHash;
use catenet_dataplane::wire::ipv4::Datagram;
use catenet_dataplane::wire::ipv6;
use catenet_dataplane::{DropReason, InterfaceId, PortId};

use super::burst::InFlight;
use super::classify::Verdict;
use super::observe::Step;
use super::output::Output;
use super::punt::Class;
use super::worker_config::{Interface, WorkerConfig};
use crate::config::PORT_IDS;

/// Written by the slow core. Each port's word names its bond as well, so that a port which a reload
/// moves is not taken to be active in its new bond.
pub(crate) struct MemberStates([AtomicU32; PORT_IDS]);

impl Default for MemberStates {
    fn default() -> MemberStates {
        MemberStates([const { AtomicU32::new(u32::MAX) }; PORT_IDS])
    }
}

impl MemberStates {
    pub(crate) fn set(&self, bond: InterfaceId, port: PortId, state: MemberState) {
        self.0[port.index()].store(u32::from(bond.0) << 8 | state as u32, Release);
    }

    pub(crate) fn clear(&self, port: PortId) {
        self.0[port.index()].store(u32::MAX, Release);
    }

    #[inline]
    pub(crate) fn get(&self, bond: InterfaceId, port: PortId) -> MemberState {
        let position = self.0[port.index()].load(Acquire) ^ u32::from(bond.0) << 8;
        MemberState::ALL.get(position as usize).copied().unwrap_or(MemberState::NoCarrier)
    }
}

/// The number that stands for a bond where a port's would, above those of all ports.
#[inline]
pub(super) fn port_number(bond: InterfaceId) -> usize {
    PORT_IDS + bond.index()
}

#[inline]
pub(super) fn is_bond(port_number: usize) -> bool {
    port_number >= PORT_IDS
}

pub(super) struct Bond {
    pub(super) id: InterfaceId,
    pub(super) members: Box<[PortId]>,
    pub(super) hash: FlowHash,
}

impl Bond {
    #[inline]
    fn spread(&self, states: &MemberStates) -> Spread {
        let is_in = |port: &PortId| u16::from(states.get(self.id, *port).is_distributing());
        let usable = self.members.iter().rfold(0, |usable, port| usable << 1 | is_in(port));
        Spread { members: self.members.len(), usable }
    }

    /// The member for one untagged frame: the same as its flow has in a batch.
    #[inline(never)]
    pub(super) fn member_for(&self, frame: &[u8], states: &MemberStates) -> Option<usize> {
        let hash = Header::parse(frame).and_then(|(header, payload)| match header.ether_type {
            ethernet::TYPE_IPV4 => Some(self.hash.of(Datagram::parse_unverified(payload).ok()?.0)),
            ethernet::TYPE_IPV6 => Some(self.hash.of6(ipv6::Datagram::parse(payload).ok()?)),
            _ => None,
        });
        Some(self.members[self.spread(states).member(hash.unwrap_or(0))?].index())
    }
}

/// A burst's hashes, which are worked out once for all its bonds that hash alike.
pub(super) struct BondHashes {
    pub(super) of: Option<FlowHash>,
    values: [u32; BURST],
}

impl BondHashes {
    pub(super) const NONE: BondHashes = BondHashes { of: None, values: [0; BURST] };
}

impl InFlight {
    /// For a validated burst from a member. LACP's frames are punted as the member's own; the rest
    /// become the bond's if the member is collecting.
    #[inline(never)]
    pub(super) fn collect(&mut self, bond: InterfaceId, output: &mut Output) {
        let member = std::mem::replace(&mut self.untagged, bond);
        self.exit_port = port_number(bond);
        let is_collecting = output.members.get(bond, PortId(self.port as u16)).is_collecting();
        let (mut packets, mut bytes) = (self.batch.count() as u64, u64::from(self.batch.bytes()));
        for index in bits(if is_collecting { self.exceptions } else { self.batch.live() }) {
            let packet = self.batch.packet(index);
            let verdict = match Header::parse(packet.frame()) {
                Some((Header { ether_type: ethernet::TYPE_SLOW_PROTOCOLS, .. }, _)) => {
                    packet.defect().map_or(Verdict::punt(Class::Lacp), Verdict::from)
                }
                _ if is_collecting => continue,
                _ => DropReason::BondMemberInactive.into(),
            };
            (packets, bytes) =
                (packets - 1, bytes.saturating_sub(self.batch.frame_len(index) as u64));
            output.see(Step::Received(member), packet);
            output.dispose(self.batch.take(index), self.port, member, verdict);
        }
        self.exceptions &= self.batch.live();
        output.counters.interfaces[bond.index()].arrived(packets, bytes);
    }

    /// Rewrites and queues the packets of a bond's exit. Gives those that a member has taken.
    #[inline(never)]
    pub(super) fn distribute(
        &mut self,
        exit: Exit,
        packets: u64,
        output: &mut Output,
        config: &WorkerConfig,
    ) -> u64 {
        let id = InterfaceId((exit.port().index() - PORT_IDS) as u16);
        let Some(Interface { bond: Some(bond), .. }) = config.link(id) else {
            unreachable!("an exit is of an interface")
        };
        let spread = bond.spread(&output.members);
        if spread.usable == 0 {
            bits(packets).for_each(|index| self.drop_packet(index, DropReason::BondDown, output));
            return 0;
        }
        if !spread.usable.is_power_of_two() && self.bond_hashes.of != Some(bond.hash) {
            self.bond_hashes.values = self.batch.flow_hashes(self.batch.live(), bond.hash);
            self.bond_hashes.of = Some(bond.hash);
        }
        let (shares, mut bytes) = (self.batch.spread(packets, &self.bond_hashes.values, spread), 0);
        for (port, share) in bond.members.iter().zip(shares).filter(|(_, share)| *share != 0) {
            let tx_queue = output.tx_queue_for(port.index(), share, self.watched);
            let added = self.batch.rewrite(share, exit, &config.exits, &mut tx_queue.pending);
            tx_queue.bytes += added;
            bytes += u64::from(added);
        }
        output.counters.interfaces[id.index()].sent(packets.count_ones().into(), bytes);
        packets
    }
}
