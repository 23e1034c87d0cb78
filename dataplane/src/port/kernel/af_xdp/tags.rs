//! Keeping VLAN tags in their frames, since XDP cannot see one that was taken out.

use crate::port::OpenError;
use crate::port::kernel::ethtool::{Ethtool, Feature};
use crate::port::kernel::netdev::Netdev;
use crate::port::kernel::netdev_guard::NetdevGuard;

/// Of 802.1Q and of 802.1ad.
const STRIPPING: [&str; 2] = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"];
const INSERTING: &str = "tx-vlan-hw-insert";
const EFFECT: &str = "so a tagged frame would be routed as untagged";

pub(super) struct Tags {
    /// The device's offloads that strip tags and can be turned off, and whether each was on.
    offloads: Vec<(Feature, bool)>,
    /// Why tags never arrive, if they do not.
    lost: Option<String>,
}

impl Tags {
    pub(super) fn keep(guard: &NetdevGuard) -> Tags {
        let (name, mut offloads, mut lost) = (&guard.netdev.name, Vec::new(), None);
        if guard.netdev.is_stacked() {
            lost = Some(format!("Linux takes VLAN tags off before frames reach {name}"));
        } else if let Some(mut ethtool) = guard.ethtool() {
            for offload in STRIPPING {
                let Some(feature) = ethtool.feature(offload) else { continue };
                let was_on = ethtool.is_on(feature);
                if !was_on || ethtool.turn(feature, false) {
                    offloads.push((feature, was_on));
                } else if offload == STRIPPING[0] {
                    lost = Some(format!("{name} strips VLAN tags, and cannot be told not to"));
                }
            }
        }
        if let Some(cause) = &lost {
            log::warn!("{cause}, {EFFECT}; if its link has any, use af_packet");
        } else if guard.netdev.is("veth") && peer_may_offload(guard) {
            log::warn!(
                "af_xdp on {name} cannot see VLAN tags that the veth's peer offloads, {EFFECT}; if \
                 the peer sends any, run `ethtool -K PEER txvlan off` there, or use af_packet"
            );
        }
        Tags { offloads, lost }
    }

    pub(super) fn check_vlans(&self) -> Result<(), OpenError> {
        let refuse = |cause| Err(OpenError::new(cause, "use af_packet for a port with VLANs"));
        self.lost.as_ref().map_or(Ok(()), refuse)
    }

    /// Undoes `ethtool -K DEVICE rxvlan on`.
    pub(super) fn hold(&self, ethtool: &mut Ethtool) {
        for &(feature, _) in &self.offloads {
            if ethtool.is_on(feature) && ethtool.turn(feature, false) {
                log::warn!("{} began to strip VLAN tags; af_xdp turned that off", ethtool.device);
            }
        }
    }

    pub(super) fn restore(&self, ethtool: &mut Ethtool) {
        for &(feature, was_on) in &self.offloads {
            if was_on && !ethtool.turn(feature, true) {
                log::warn!("cannot turn `rxvlan` of {} on again", ethtool.device);
            }
        }
    }
}

/// A peer in another namespace cannot be asked.
fn peer_may_offload(guard: &NetdevGuard) -> bool {
    let ask = || {
        let peer = Netdev::numbered(&mut guard.netlink(), guard.netdev.link?).ok()?;
        let mut ethtool = Ethtool::open(&peer.name).ok()?;
        ethtool.feature(INSERTING).map(|feature| ethtool.is_on(feature))
    };
    ask().unwrap_or(true)
}
