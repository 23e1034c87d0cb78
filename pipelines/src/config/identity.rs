//! Which ports and interfaces of a new configuration are those of the running one.

use std::collections::{BTreeSet, HashMap};

use catenet_dataplane::{InterfaceId, PortId};

use super::interface::made_up_mac;
use super::{Bond, Config, INTERFACE_IDS, Interface, InterfaceKind, LinkLayer, Port};

impl Config {
    /// Gives what goes on existing the id that it has, and what is new one that is neither in
    /// `running` nor `retiring`.
    pub(crate) fn keep_ids_of(
        &mut self,
        running: &Config,
        retiring: &BTreeSet<InterfaceId>,
    ) -> Result<(), String> {
        self.keep_port_ids(running);
        let mut unused = (0..INTERFACE_IDS as u16)
            .map(InterfaceId)
            .filter(|id| running.find_interface(*id).is_none() && !retiring.contains(id));
        let mut loopbacks = self.earlier_loopbacks(running).into_iter();
        let mut bonds = self.earlier_bonds(running).into_iter();
        let by_kind: HashMap<_, _> = running.interfaces.iter().map(|it| (it.kind, it.id)).collect();
        // A parent comes before its VLANs, and until now an id has been a position.
        for position in 0..self.interfaces.len() {
            let mut mac = self.interfaces[position].mac;
            let kind = match self.interfaces[position].kind {
                InterfaceKind::Port(_) => {
                    let port = &self.ports[position];
                    if port.link == LinkLayer::Ethernet {
                        mac = port.mac.unwrap_or(made_up_mac(port.id));
                    }
                    InterfaceKind::Port(port.id)
                }
                InterfaceKind::Vlan { parent, tag } => {
                    let parent = &self.interfaces[parent.index()];
                    mac = parent.mac;
                    InterfaceKind::Vlan { parent: parent.id, tag }
                }
                kind @ (InterfaceKind::Bond | InterfaceKind::Loopback) => kind,
            };
            let earlier = match kind {
                InterfaceKind::Loopback => loopbacks.next().flatten(),
                InterfaceKind::Bond => bonds.next().flatten(),
                _ => by_kind.get(&kind).copied(),
            };
            let id = earlier.or_else(|| unused.next()).ok_or(
                "the interfaces that earlier reloads removed are still being let go of; try again",
            )?;
            let interface = &mut self.interfaces[position];
            (interface.id, interface.kind, interface.mac) = (id, kind, mac);
        }
        for position in 0..self.ports.len() {
            let bond = self.interfaces[position].member_of.map(|at| self.interfaces[at.index()].id);
            self.interfaces[position].member_of = bond;
        }
        self.keep_bond_macs_of(running);
        let limit = self.interfaces.iter().map(|it| it.id.index() + 1).fold(0, usize::max);
        self.positions = vec![None; limit];
        for (position, interface) in self.interfaces.iter().enumerate() {
            self.positions[interface.id.index()] = Some(position);
        }
        let kept = running.primary_address.filter(|address| self.is_own(*address));
        self.primary_address = kept.or(self.primary_address);
        Ok(())
    }

    /// A port is known by its name, or else it is a renamed one with the same device.
    fn keep_port_ids(&mut self, running: &Config) {
        let earlier = pair::<Port>(
            self.ports.iter().collect(),
            running.ports.iter().collect(),
            [
                |new, old| new.link == old.link && new.name == old.name,
                |new, old| new.link == old.link && new.has_device_of(old),
            ],
        );
        let earlier: Vec<_> = earlier.into_iter().map(|port| Some(port?.id)).collect();
        let mut unused = (0..u16::MAX).map(PortId).filter(|id| running.find_port(*id).is_none());
        for (port, id) in self.ports.iter_mut().zip(earlier) {
            port.id = id.or_else(|| unused.next()).expect("there are more ids than ports");
        }
    }

    /// A bond is known by its name, or else it is a renamed one with the same members.
    fn earlier_bonds(&self, running: &Config) -> Vec<Option<InterfaceId>> {
        let earlier = pair::<Bond>(
            self.bonds.iter().collect(),
            running.bonds.iter().collect(),
            [|new, old| new.name == old.name, |new, old| new.members == old.members],
        );
        earlier.into_iter().map(|bond| Some(running.interface_named(&bond?.name)?.id)).collect()
    }

    /// A loopback is known by its name, or else it is a renamed one with the same addresses.
    fn earlier_loopbacks(&self, running: &Config) -> Vec<Option<InterfaceId>> {
        let [new, old] = [self, running]
            .map(|config| config.interfaces.iter().filter(|it| it.is_loopback()).collect());
        let earlier = pair::<Interface>(
            new,
            old,
            [|new, old| new.name == old.name, |new, old| new.ip_addresses().eq(old.ip_addresses())],
        );
        earlier.into_iter().map(|loopback| Some(loopback?.id)).collect()
    }
}

/// For each of `new`, the one of `old` that the earliest rule gives it. None is given twice.
fn pair<'a, T>(
    new: Vec<&T>,
    mut old: Vec<&'a T>,
    rules: [fn(&T, &T) -> bool; 2],
) -> Vec<Option<&'a T>> {
    let mut partners = vec![None; new.len()];
    for same in rules {
        for (new, partner) in new.iter().zip(&mut partners).filter(|(_, found)| found.is_none()) {
            *partner = old.iter().position(|old| same(new, old)).map(|at| old.remove(at));
        }
    }
    partners
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each port is a name and a device, and has VLAN 7.
    fn config(ports: &[(&str, &str)]) -> Config {
        let port = |(name, device): &(&str, &str)| {
            format!("[[port]]\nname='{name}'\ndriver='tap'\ndevice='{device}'\nvlan=[{{id=7}}]\n")
        };
        Config::parse(&ports.iter().map(port).collect::<String>(), "".as_ref()).unwrap()
    }

    fn ids(config: &Config) -> Vec<u16> {
        config.interfaces.iter().map(|it| config.interface(it.id).id.0).collect()
    }

    #[test]
    fn ids_and_made_up_addresses_survive_reordering_renaming_and_a_new_device() {
        let (running, mut new) =
            (config(&[("a", "x"), ("b", "y")]), config(&[("b", "z"), ("renamed", "x")]));
        new.keep_ids_of(&running, &BTreeSet::new()).unwrap();
        assert_eq!(ids(&new), [1, 0, 3, 2]);
        assert!(new.interfaces.iter().all(|it| it.mac == running.interface(it.id).mac));
    }

    #[test]
    fn an_id_is_not_reused_until_it_has_been_let_go_of() {
        let (running, mut new) = (config(&[("a", "x")]), config(&[("b", "y")]));
        new.keep_ids_of(&running, &[InterfaceId(2)].into()).unwrap();
        assert_eq!((ids(&new), new.ports[0].id), (vec![3, 4], PortId(1)));
        assert!(new.find_interface(InterfaceId(0)).is_none());
    }
}
