//! Link aggregation: which of a bond's members carry traffic, by LACP (IEEE 802.1AX) or by
//! active-backup.
//!
//! After any call that is given the time, the caller applies the members' states and only then
//! sends [`Bond::take_frames`], since those tell the partner that the states hold. It calls
//! [`Bond::tick`] at [`Bond::next_deadline`].

mod lacp_port;
mod selection;
mod state;
#[cfg(test)]
mod tests;
mod wire;

use std::time::Duration;

use catenet_dataplane::{DropReason, MacAddr, PortId, Time};
use serde::Serialize;

use lacp_port::LacpPort;
use selection::Aggregator;
pub use state::MemberState;
pub use wire::{Flags, Pdu, PortInfo, SLOW_PROTOCOLS};

const PORT_PRIORITY: u16 = 0x8000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Lacp(Lacp),
    /// The `primary` takes over again once its link has been up for `up_delay`.
    ActiveBackup {
        primary: Option<PortId>,
        up_delay: Duration,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lacp {
    pub system_priority: u16,
    pub system: MacAddr,
    pub key: u16,
    /// Speaks first.
    pub active: bool,
    /// Asks for an LACPDU every second, and gives up after three.
    pub fast: bool,
    pub min_links: usize,
}

pub struct Bond {
    mode: Mode,
    members: Vec<Member>,
    aggregator: Aggregator,
    frames: Vec<(PortId, Vec<u8>)>,
    deadline: Time,
}

pub struct Member {
    pub port: PortId,
    pub state: MemberState,
    pub state_since: Time,
    pub counts: MemberCounts,
    /// The source of its LACPDUs.
    mac: MacAddr,
    carrier_since: Option<Time>,
    megabits: Option<u32>,
    lacp: LacpPort,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct MemberCounts {
    /// How often it has stopped carrying traffic.
    pub deactivations: u64,
    pub lacpdus_received: u64,
    pub lacpdus_sent: u64,
    pub markers_answered: u64,
}

impl Member {
    pub fn actor(&self) -> PortInfo {
        self.lacp.actor
    }

    pub fn partner(&self) -> Option<PortInfo> {
        self.lacp.partner
    }

    fn enter(&mut self, now: Time, state: MemberState) {
        if state != self.state {
            self.counts.deactivations += u64::from(self.state.is_distributing());
            (self.state, self.state_since) = (state, now);
        }
    }

    fn farewell(&self) -> Option<(PortId, Vec<u8>)> {
        Some((self.port, self.lacp.farewell()?.frame(self.mac)))
    }
}

impl Bond {
    /// Each member is a port and its own address, and starts without carrier.
    pub fn new(now: Time, mode: Mode, members: &[(PortId, MacAddr)]) -> Bond {
        let (aggregator, frames) = (Aggregator::default(), Vec::new());
        let mut bond =
            Bond { mode, members: Vec::new(), aggregator, frames, deadline: Time::NEVER };
        bond.reconfigure(now, mode, members);
        bond
    }

    /// Members that stay are not disturbed, unless the mode or the bond's identity changes.
    pub fn reconfigure(&mut self, now: Time, mode: Mode, members: &[(PortId, MacAddr)]) {
        let old_mode = std::mem::replace(&mut self.mode, mode);
        let is_new_mode = std::mem::discriminant(&old_mode) != std::mem::discriminant(&mode);
        let mut old = std::mem::take(&mut self.members);
        for &(port, mac) in members {
            let known = old.iter().position(|member| member.port == port);
            let mut member = known.map(|position| old.remove(position)).unwrap_or(Member {
                port,
                state: MemberState::NoCarrier,
                state_since: now,
                counts: MemberCounts::default(),
                mac,
                carrier_since: None,
                megabits: None,
                lacp: LacpPort::default(),
            });
            member.mac = mac;
            if is_new_mode {
                self.frames.extend(member.farewell());
                member.lacp = LacpPort::default();
                member.lacp.set_enabled(now, member.carrier_since.is_some());
            }
            if let Mode::Lacp(lacp) = mode {
                member.lacp.configure(now, lacp.actor(port));
            }
            self.members.push(member);
        }
        self.frames.extend(old.iter().filter_map(Member::farewell));
        self.tick(now);
    }

    /// Comes before the carrier that it belongs to.
    pub fn set_speed(&mut self, port: PortId, megabits: Option<u32>) {
        if let Some(member) = self.members.iter_mut().find(|member| member.port == port) {
            member.megabits = megabits;
        }
    }

    pub fn set_carrier(&mut self, now: Time, port: PortId, up: bool) {
        if let Some(member) = self.members.iter_mut().find(|member| member.port == port)
            && member.carrier_since.is_some() != up
        {
            member.carrier_since = up.then_some(now);
            member.lacp.set_enabled(now, up);
            self.tick(now);
        }
    }

    /// Takes out a member whose port is about to be closed, and tells its partner.
    pub fn withdraw(&mut self, now: Time, port: PortId) {
        let member = self.members.iter().find(|member| member.port == port);
        self.frames.extend(member.and_then(Member::farewell));
        self.set_carrier(now, port, false);
    }

    /// Takes a Slow Protocols frame.
    pub fn receive(&mut self, now: Time, port: PortId, frame: &[u8]) -> Result<(), DropReason> {
        let member = self.members.iter_mut().find(|member| member.port == port);
        let (Some(member), Mode::Lacp(_)) = (member, self.mode) else {
            return Err(DropReason::UnsupportedEtherType);
        };
        match Pdu::parse(frame)? {
            _ if member.carrier_since.is_none() => return Err(DropReason::BondMemberInactive),
            Pdu::Lacp { actor, partner } => {
                member.counts.lacpdus_received += 1;
                member.lacp.receive(now, actor, partner);
                self.tick(now);
            }
            // The frames before it have been forwarded or punted, as a response promises (6.5.4).
            Pdu::Marker(requester) if member.lacp.may_answer_marker(now) => {
                member.counts.markers_answered += 1;
                self.frames.push((port, Pdu::MarkerResponse(requester).frame(member.mac)));
            }
            Pdu::Marker(_) => return Err(DropReason::PuntPoliced),
            Pdu::MarkerResponse(_) => {}
        }
        Ok(())
    }

    pub fn tick(&mut self, now: Time) {
        let members = &mut self.members;
        self.deadline = match self.mode {
            Mode::ActiveBackup { primary, up_delay } => {
                selection::choose_active(now, primary, up_delay, members)
            }
            Mode::Lacp(lacp) => {
                members.iter_mut().for_each(|member| member.lacp.run_timeout(now));
                self.aggregator.select(now, &lacp, members);
                for member in members.iter_mut() {
                    if let Some(lacpdu) = member.lacp.transmit(now) {
                        member.counts.lacpdus_sent += 1;
                        self.frames.push((member.port, lacpdu.frame(member.mac)));
                    }
                }
                let deadlines = members.iter().map(|member| member.lacp.next_deadline());
                deadlines.fold(self.aggregator.next_deadline(), Time::min)
            }
        };
    }

    pub fn next_deadline(&self) -> Time {
        self.deadline
    }

    /// The Ethernet frames to send, each by its own port.
    pub fn take_frames(&mut self) -> Vec<(PortId, Vec<u8>)> {
        std::mem::take(&mut self.frames)
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }
}

impl Lacp {
    fn actor(self, port: PortId) -> PortInfo {
        let Lacp { system_priority, system, key, active, fast: short_timeout, .. } = self;
        let flags = Flags { active, short_timeout, aggregatable: true, ..Flags::default() };
        // Port number 0 is reserved (6.3.4).
        PortInfo {
            system_priority,
            system,
            key,
            port_priority: PORT_PRIORITY,
            port: port.0 + 1,
            flags,
        }
    }
}
