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
            ("bond", self.bonds != old.bonds),
            ("loopback", self.loopbacks != old.loopbacks),
            ("neighbor", self.neighbors != old.neighbors),
            ("route", self.routes != old.routes),
            ("routes", self.route_files != old.route_files),
            ("punt", self.punt != old.punt),
            ("log", self.log != old.log),
            ("ip", self.ip != old.ip),
            ("icmp", self.icmp != old.icmp),
            ("arp", self.arp != old.arp),
            ("nd", self.nd != old.nd),
            ("reassembly", self.reassembly != old.reassembly),
            ("ecmp", self.ecmp != old.ecmp),
            ("kernel", self.kernel != old.kernel),
            ("egp", self.egp != old.egp),
            ("bgp", self.bgp != old.bgp),
            ("bmp", self.bmp != old.bmp),
            ("pup", self.pup != old.pup),
        ])
    }
}

impl Port {
    /// Whether the device can stay open as it is when these settings replace `old`.
    pub(crate) fn opens_like(&self, old: &Port) -> bool {
        self.has_device_of(old)
            && (self.mac, self.queues, self.ring) == (old.mac, old.queues, old.ring)
            && self.workers == old.workers
            && self.framing() == old.framing()
            && self.busy_poll == old.busy_poll
    }

    pub(super) fn has_device_of(&self, other: &Port) -> bool {
        (self.driver, &self.device) == (other.driver, &other.device)
            && (&self.read, &self.write) == (&other.read, &other.write)
            && (self.listen, self.peer) == (other.listen, other.peer)
    }
}

fn named<const N: usize>(differences: [(&str, bool); N]) -> Vec<String> {
    differences
        .into_iter()
        .filter(|(_, differs)| *differs)
        .map(|(name, _)| name.to_owned())
        .collect()
}
