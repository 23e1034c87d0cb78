//! How two configurations differ, and which differences a running router can follow.

use super::{Config, Port};

impl Config {
    /// Puts back the sections that are read only at start, and names those that differed.
    pub(crate) fn keep_fixed_sections(&mut self, running: &Config) -> Vec<String> {
        fn keep<T: Clone + PartialEq>(new: &mut T, running: &T) -> bool {
            std::mem::replace(new, running.clone()) != *running
        }
        named([
            ("cores", keep(&mut self.cores, &running.cores)),
            ("buffers", keep(&mut self.buffers, &running.buffers)),
            ("dpdk", keep(&mut self.dpdk, &running.dpdk)),
            ("control", keep(&mut self.control, &running.control)),
            ("metrics", keep(&mut self.metrics, &running.metrics)),
        ])
    }

    pub(crate) fn changed_sections(&self, old: &Config) -> Vec<String> {
        named([
            ("port", self.ports != old.ports),
            ("loopback", self.loopbacks != old.loopbacks),
            ("neighbor", self.neighbors != old.neighbors),
            ("route", self.routes != old.routes),
            ("routes", self.route_files != old.route_files),
            ("punt", self.punt != old.punt),
            ("log", self.log != old.log),
            ("ip", self.ip != old.ip),
            ("icmp", self.icmp != old.icmp),
            ("arp", self.arp != old.arp),
            ("reassembly", self.reassembly != old.reassembly),
            ("kernel", self.kernel != old.kernel),
            ("egp", self.egp != old.egp),
            ("bgp", self.bgp != old.bgp),
            ("bmp", self.bmp != old.bmp),
            ("pup", self.pup != old.pup),
        ])
    }

    /// The first change to the ports that would mean opening them again, in words.
    pub(crate) fn fixed_port_change(&self, running: &Config) -> Option<String> {
        let names = |config: &Config| {
            config.interfaces.iter().map(|i| (i.name.clone(), i.kind)).collect::<Vec<_>>()
        };
        if names(self) != names(running) {
            return Some("adding, removing, renaming or reordering ports or VLANs".to_owned());
        }
        let ports = self.ports.iter().zip(&running.ports);
        ports.zip(self.interfaces.iter().zip(&running.interfaces)).find_map(
            |((new, old), (is, was))| {
                let renumbered = new.framing().is_some() && is.mac != was.mac;
                let key = fixed_key(new, old).or(renumbered.then(|| "host".to_owned()))?;
                Some(format!("changing `{key}` of port {}", new.name))
            },
        )
    }
}

fn fixed_key(new: &Port, old: &Port) -> Option<String> {
    named([
        ("driver", new.driver != old.driver),
        ("device", new.device != old.device),
        ("mac", new.mac != old.mac),
        ("queues", new.queues != old.queues),
        ("ring", new.ring != old.ring),
        ("read", new.read != old.read),
        ("write", new.write != old.write),
        ("listen", new.listen != old.listen),
        ("peer", new.peer != old.peer),
        ("link", new.link != old.link),
        ("framing", new.framing() != old.framing()),
    ])
    .into_iter()
    .next()
}

fn named<const N: usize>(differences: [(&str, bool); N]) -> Vec<String> {
    differences
        .into_iter()
        .filter(|(_, differs)| *differs)
        .map(|(name, _)| name.to_owned())
        .collect()
}
