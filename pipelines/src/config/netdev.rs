//! What a port takes from its Linux device, beside the file's settings.

use catenet_dataplane::fragment::MIN_MTU;

use super::interface::MAX_MTU;
use super::{Config, Driver, InterfaceKind, LinkLayer, Port};

/// A port's Linux device, as it was last seen.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Netdev {
    /// The port's `device`, unless that has been renamed.
    pub(crate) name: String,
    /// As far as the router can carry it. The buffers hold this even if the port's MTU is lower.
    pub(crate) mtu: u16,
}

impl Netdev {
    pub(crate) fn new(name: String, mtu: u32) -> Netdev {
        Netdev { name, mtu: mtu.clamp(MIN_MTU as u32, MAX_MTU) as u16 }
    }
}

impl Port {
    /// Whether it has the MTU of its Linux device, for want of its own.
    pub fn has_device_mtu(&self) -> bool {
        let on_linux = matches!(self.driver, Driver::AfPacket | Driver::AfXdp | Driver::Tap);
        on_linux && self.mtu.is_none() && self.link == LinkLayer::Ethernet
    }
}

impl Config {
    /// In each pool, if the file fixes it.
    pub fn buffer_count(&self) -> Option<usize> {
        self.buffers.count
    }

    /// Fits the MTUs of the port at `index` and of its VLANs to its device. A configured MTU that
    /// is more than the device's is kept, for the driver to refuse, unless `may_lower`.
    pub(crate) fn adopt_netdev(&mut self, index: usize, netdev: Netdev, may_lower: bool) {
        let (port, parent) = (&mut self.ports[index], self.interfaces[index].id);
        let most = port.netdev.insert(netdev).mtu;
        if port.link != LinkLayer::Ethernet {
            return;
        }
        let mtu = match port.mtu.map(|mtu| mtu as u16) {
            Some(mtu) if may_lower && port.driver != Driver::Tap => mtu.min(most),
            configured => configured.unwrap_or(most),
        };
        self.interfaces[index].mtu = mtu;
        for interface in self.interfaces.iter_mut().filter(|it| it.untagged() == parent) {
            if let InterfaceKind::Vlan { tag, .. } = interface.kind {
                let own = port.vlans.iter().find(|vlan| vlan.id == tag).and_then(|vlan| vlan.mtu);
                interface.mtu = own.map_or(mtu, |own| mtu.min(own as u16));
            }
        }
        if let Some(bond) = self.interfaces[index].member_of {
            self.fit_bond_mtu(bond);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mtus(key: &str, device_mtu: u32, may_lower: bool) -> Vec<u16> {
        let text = format!(
            "[[port]]\nname='a'\ndriver='af_packet'\ndevice='a'\n{key}\nvlan=[{{id=7}},{{id=8,mtu=1400}}]"
        );
        let mut config = Config::parse(&text, "".as_ref()).unwrap();
        config.adopt_netdev(0, Netdev::new("a".into(), device_mtu), may_lower);
        config.interfaces.iter().map(|interface| interface.mtu).collect()
    }

    #[test]
    fn only_what_the_file_leaves_open_follows_the_device() {
        assert_eq!(mtus("", 9000, false), [9000, 9000, 1400]);
        assert_eq!(mtus("", 65_535, false), [9216, 9216, 1400]);
        assert_eq!(mtus("", 1300, false), [1300, 1300, 1300]);
        assert_eq!(mtus("mtu=1500", 9000, true), [1500, 1500, 1400]);
        assert_eq!(mtus("mtu=1500", 1300, false), [1500, 1500, 1400]);
        assert_eq!(mtus("mtu=1500", 1300, true), [1300, 1300, 1300]);
    }
}
