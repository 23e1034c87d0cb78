//! Runs each bond's state machine, and tells the workers and the log what it decides.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use catenet_control::bond::{Bond, Member, MemberCounts, MemberState, Mode, Pdu, PortInfo};
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, PortId, Time};
use serde::Serialize;

use super::accounting::Fate;
use super::env::Env;
use super::frames::FrameOutput;
use crate::config::Port;
use crate::fast::MemberStates;
use crate::{Config, Interface, InterfaceKind};

#[derive(Clone, Debug, Serialize)]
pub struct BondStatus {
    pub name: String,
    pub mode: &'static str,
    pub up: bool,
    pub mac: MacAddr,
    pub active_members: usize,
    pub min_links: usize,
    pub members: Vec<MemberStatus>,
}

#[derive(Clone, Debug, Serialize)]
pub struct MemberStatus {
    pub port: String,
    pub state: &'static str,
    pub explanation: &'static str,
    pub state_seconds: u64,
    pub collecting: bool,
    pub distributing: bool,
    /// Both are LACP's.
    pub actor: Option<PortInfo>,
    pub partner: Option<PortInfo>,
    #[serde(flatten)]
    pub counts: MemberCounts,
}

struct Running {
    machine: Bond,
    /// What the workers were last told.
    states: BTreeMap<PortId, MemberState>,
    last_active: Option<PortId>,
    /// In a replay, until an LACPDU comes: all members count as active, and the machine is idle.
    is_presumed: bool,
}

#[derive(Default)]
pub(super) struct Bonds {
    running: BTreeMap<InterfaceId, Running>,
    /// Of all ports, since a reload may make a member of any.
    carriers: BTreeSet<PortId>,
    /// In megabits, as each link was when it last came up.
    pub(super) speeds: BTreeMap<PortId, Option<u32>>,
    pub(super) states: Arc<MemberStates>,
    /// The active-backup bonds that have changed members, which the switches must learn.
    pub(super) failed_over: Vec<InterfaceId>,
}

impl Bonds {
    pub(super) fn new(config: &Config, now: Time) -> Bonds {
        let mut bonds = Bonds::default();
        bonds.configure(config, now);
        bonds
    }

    fn configure(&mut self, config: &Config, now: Time) {
        for (section, interface) in config.bond_interfaces() {
            let mode = config.bond_mode(section, interface);
            let members =
                Vec::from_iter(config.members_of(section).map(|(port, it)| (port.id, it.mac)));
            let Running { machine, .. } =
                self.running.entry(interface.id).or_insert_with(|| Running {
                    machine: Bond::new(now, mode, &members),
                    states: BTreeMap::new(),
                    last_active: None,
                    is_presumed: false,
                });
            machine.reconfigure(now, mode, &members);
            for (port, _) in members {
                machine.set_speed(port, self.speeds.get(&port).copied().flatten());
                machine.set_carrier(now, port, self.carriers.contains(&port));
            }
        }
    }

    pub(super) fn reconfigure(&mut self, env: Env, frames: &mut FrameOutput) {
        let config = env.config;
        self.carriers.retain(|port| config.find_port(*port).is_some());
        self.configure(config, env.now);
        for (id, bond) in &mut self.running {
            if config.find_interface(*id).is_none() {
                bond.machine.reconfigure(env.now, bond.machine.mode(), &[]);
            }
            // All ports are let go before any is taken, since one may change bonds.
            let members = bond.machine.members();
            let gone =
                bond.states.extract_if(.., |port, _| members.iter().all(|it| it.port != *port));
            gone.for_each(|(port, _)| self.states.clear(port));
        }
        self.apply(env, frames);
        self.running.retain(|id, _| config.find_interface(*id).is_some());
    }

    /// For a replay, which has no links to wait for and mostly no partner.
    pub(super) fn presume_up(&mut self, env: Env, frames: &mut FrameOutput) {
        for bond in self.running.values_mut() {
            match bond.machine.mode() {
                Mode::Lacp(_) => bond.is_presumed = true,
                Mode::ActiveBackup { .. } => bond.raise_carriers(env.now),
            }
        }
        self.apply(env, frames);
    }

    pub(super) fn link_changed(
        &mut self,
        env: Env,
        frames: &mut FrameOutput,
        on: InterfaceId,
        up: bool,
    ) {
        if let InterfaceKind::Port(port) = env.config.interface(on).kind {
            let _ = if up { self.carriers.insert(port) } else { self.carriers.remove(&port) };
            for bond in self.running.values_mut() {
                bond.machine.set_speed(port, self.speeds.get(&port).copied().flatten());
                bond.machine.set_carrier(env.now, port, up);
            }
            self.apply(env, frames);
        }
    }

    /// Takes ports that are about to be closed out of their bonds.
    pub(super) fn withdraw(
        &mut self,
        env: Env,
        frames: &mut FrameOutput,
        which: impl Fn(PortId) -> bool,
    ) {
        for port in self.carriers.extract_if(.., |port| which(*port)) {
            self.running.values_mut().for_each(|bond| bond.machine.withdraw(env.now, port));
        }
        self.apply(env, frames);
    }

    pub(super) fn receive(
        &mut self,
        env: Env,
        frames: &mut FrameOutput,
        on: &Interface,
        frame: &[u8],
    ) -> Result<Fate, DropReason> {
        let bond = on.member_of.and_then(|id| self.running.get_mut(&id));
        let (Some(bond), InterfaceKind::Port(port)) = (bond, on.kind) else {
            return Err(DropReason::UnsupportedEtherType);
        };
        if bond.is_presumed {
            Pdu::parse(frame)?;
            bond.is_presumed = false;
            bond.raise_carriers(env.now);
        }
        bond.machine.receive(env.now, port, frame)?;
        self.apply(env, frames);
        Ok(Fate::Local)
    }

    pub(super) fn tick(&mut self, env: Env, frames: &mut FrameOutput) {
        if self.next_deadline() <= env.now {
            self.running.values_mut().for_each(|bond| bond.machine.tick(env.now));
            self.apply(env, frames);
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.running.values().map(|bond| bond.machine.next_deadline()).fold(Time::NEVER, Time::min)
    }

    fn apply(&mut self, env: Env, frames: &mut FrameOutput) {
        for (&id, bond) in &mut self.running {
            let is_backed_up = matches!(bond.machine.mode(), Mode::ActiveBackup { .. });
            let members = bond.machine.members().iter();
            let mut states = Vec::from_iter(members.map(|member| (member.port, member.state)));
            // Those that come in go first, so that no worker finds the bond empty in between.
            states.sort_by_key(|(_, state)| !state.is_distributing());
            for (port, state) in states {
                let state = if bond.is_presumed { MemberState::Active } else { state };
                let old = bond.states.insert(port, state);
                if old == Some(state) {
                    continue;
                }
                self.states.set(id, port, state);
                if !bond.is_presumed {
                    log_change(env.config, id, port, old.unwrap_or(MemberState::NoCarrier), state);
                }
                if state.is_distributing()
                    && bond.last_active.replace(port).is_some_and(|last| last != port)
                {
                    self.failed_over.extend(is_backed_up.then_some(id));
                }
            }
            for (port, frame) in bond.machine.take_frames() {
                if let Some((_, by)) = env.config.port_interfaces().find(|(it, _)| it.id == port) {
                    frames.originate(by.id, &frame);
                }
            }
        }
    }

    pub(super) fn status(&self, config: &Config, now: Time) -> Vec<BondStatus> {
        let bonds = config.bond_interfaces().filter_map(|(section, interface)| {
            let machine = &self.running.get(&interface.id)?.machine;
            let has_lacp = matches!(machine.mode(), Mode::Lacp(_));
            let describe = |(member, (port, _)): (&Member, (&Port, _))| MemberStatus {
                port: port.name.clone(),
                state: member.state.name(),
                explanation: member.state.explanation(),
                state_seconds: (now - member.state_since).as_secs(),
                collecting: member.state.is_collecting(),
                distributing: member.state.is_distributing(),
                actor: has_lacp.then(|| member.actor()),
                partner: member.partner(),
                counts: member.counts,
            };
            let members = Vec::from_iter(
                machine.members().iter().zip(config.members_of(section)).map(describe),
            );
            let active_members = members.iter().filter(|member| member.distributing).count();
            Some(BondStatus {
                name: interface.name.clone(),
                mode: section.mode_name(),
                up: active_members >= section.min_links(),
                mac: interface.mac,
                active_members,
                min_links: section.min_links(),
                members,
            })
        });
        bonds.collect()
    }
}

impl Running {
    fn raise_carriers(&mut self, now: Time) {
        for port in Vec::from_iter(self.machine.members().iter().map(|member| member.port)) {
            self.machine.set_carrier(now, port, true);
        }
    }
}

fn log_change(
    config: &Config,
    bond: InterfaceId,
    port: PortId,
    old: MemberState,
    new: MemberState,
) {
    let Some((bond, port)) = config.find_interface(bond).zip(config.find_port(port)) else {
        return;
    };
    // A link passes through most states on its way in, but never through these two.
    let is_miscabled = matches!(new, MemberState::Looped | MemberState::OtherPartner);
    let is_alarming = is_miscabled || (old.is_distributing() && new.is_fault());
    let level = if is_alarming { log::Level::Warn } else { log::Level::Info };
    if old != new {
        log::log!(level, "bond {}: member {}: {new}: {}", bond.name, port.name, new.explanation());
    }
}
