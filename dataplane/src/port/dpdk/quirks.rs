//! Where DPDK's drivers differ in ways that they do not report, as read in their source.

/// The default suits a driver that we have not read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Quirks {
    /// No NIC is behind it, so it has no filter to open and no least length for a frame.
    pub(super) software: bool,
    /// The NIC pads short frames on every transmit path. bnxt's vector path, for one, does not.
    pub(super) pads: bool,
    pub(super) vlans: Vlans,
    queues: Queues,
    /// It has flow rules and an RSS table, which a control receive queue needs.
    pub(super) steers: bool,
    /// By default one full ring holds up all the others; it counts drops if told to drop.
    pub(super) blocks_on_full_ring: bool,
    /// It rounds its buffers' size down to a power of two, and chains longer frames.
    pub(super) power_of_two_buffers: bool,
    /// It ignores the MTU that it is configured with, and takes only `rte_eth_dev_set_mtu`.
    pub(super) sets_mtu_apart: bool,
    /// It notices that the device needs a reset only from an `rte_timer`.
    pub(super) uses_timers: bool,
    /// The only sure sign that its physical function was reset is that its link comes back.
    pub(super) resets_with_link: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Vlans {
    /// Virtio and virtual functions filter even with the offload off, so each VLAN is named.
    #[default]
    Named,
    /// All pass while the offload is off. With it on, mlx5 would drop untagged frames.
    Open,
    /// Its members may be of either kind.
    Promiscuous,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Queues {
    #[default]
    Any,
    /// As `Any`, but a peer or a file stands behind each, so none is added for control.
    AsWanted,
    /// It reports two, but sets up only the first.
    One,
    PowerOfTwo,
    /// The other side may send on a pair whose transmit half alone is set up.
    Paired,
    /// The kernel fills every queue that the device was made with.
    All,
}

/// Queues in one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct QueueCount {
    pub(super) ordinary: u16,
    /// One more, after the ordinary ones.
    pub(super) control: bool,
}

impl QueueCount {
    pub(super) fn total(self) -> u16 {
        self.ordinary + u16::from(self.control)
    }
}

impl Quirks {
    pub(super) fn of(driver: &str) -> Quirks {
        let unknown = Quirks::default();
        let software = |queues| Quirks { software: true, vlans: Vlans::Open, queues, ..unknown };
        let padding = Quirks { pads: true, ..unknown };
        let open = Quirks { vlans: Vlans::Open, ..padding };
        match driver {
            "net_i40e" | "net_ice" | "net_e1000_igb" => Quirks { steers: true, ..open },
            "net_ixgbe" => Quirks { steers: true, blocks_on_full_ring: true, ..open },
            "net_e1000_em" => Quirks { queues: Queues::One, power_of_two_buffers: true, ..open },
            "net_iavf" => Quirks { steers: true, ..padding },
            "net_ixgbe_vf" => padding,
            "net_e1000_igb_vf" => Quirks { queues: Queues::One, resets_with_link: true, ..padding },
            "mlx5_pci" | "mlx5_auxiliary" => Quirks { steers: true, sets_mtu_apart: true, ..open },
            "net_mlx4" => Quirks { queues: Queues::PowerOfTwo, sets_mtu_apart: true, ..open },
            "net_ena" => Quirks { sets_mtu_apart: true, uses_timers: true, ..unknown },
            "net_mana" => Quirks { queues: Queues::Paired, sets_mtu_apart: true, ..unknown },
            "net_virtio" | "net_virtio_user" => Quirks { queues: Queues::Paired, ..unknown },
            "net_vmxnet3" => Quirks { vlans: Vlans::Open, queues: Queues::PowerOfTwo, ..unknown },
            "net_bonding" => {
                let queues = Queues::Paired;
                Quirks { vlans: Vlans::Promiscuous, queues, power_of_two_buffers: true, ..unknown }
            }
            "net_null" => software(Queues::Any),
            "net_pcap" | "net_memif" => software(Queues::AsWanted),
            "net_tap" | "net_ring" | "net_vhost" => software(Queues::Paired),
            "net_af_packet" | "net_af_xdp" => software(Queues::All),
            _ => unknown,
        }
    }

    /// Each pair is of receive and transmit queues.
    pub(super) fn queues(self, wanted: [u16; 2], most: [u16; 2], control: bool) -> [QueueCount; 2] {
        let pairs = most[0].min(most[1]);
        let fit = |way: usize, wanted_here: u16| match self.queues {
            Queues::Any | Queues::AsWanted => wanted_here.min(most[way]),
            Queues::One => most[way].min(1),
            Queues::PowerOfTwo => wanted_here.min(most[way]).checked_ilog2().map_or(0, |n| 1 << n),
            Queues::Paired => wanted[0].max(wanted[1]).min(pairs),
            Queues::All => pairs,
        };
        let may_add = matches!(self.queues, Queues::Any | Queues::PowerOfTwo) && control;
        [(0, may_add && self.steers), (1, may_add)].map(|(way, may_add)| {
            let control = may_add && fit(way, wanted[way] + 1) > wanted[way];
            let ordinary = if control { wanted[way] } else { fit(way, wanted[way]) };
            QueueCount { ordinary, control }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queues_fit_what_each_driver_can_really_do() {
        for (driver, wanted, most, expected) in [
            ("net_ixgbe", [4, 4], [128, 64], [(4, true), (4, true)]),
            ("net_ixgbe_vf", [2, 2], [4, 4], [(2, false), (2, true)]),
            ("net_iavf", [4, 4], [4, 4], [(4, false), (4, false)]),
            ("net_vmxnet3", [3, 3], [16, 8], [(2, false), (3, true)]),
            ("net_vmxnet3", [5, 5], [16, 8], [(4, false), (4, false)]),
            ("net_e1000_em", [1, 2], [2, 2], [(1, false), (1, false)]),
            ("net_virtio", [1, 2], [4, 4], [(2, false), (2, false)]),
            ("net_af_packet", [1, 1], [3, 3], [(3, false), (3, false)]),
            ("net_pcap", [1, 1], [0, 2], [(0, false), (1, false)]),
        ] {
            let counts = Quirks::of(driver).queues(wanted, most, true);
            assert_eq!(counts.map(|it| (it.ordinary, it.control)), expected, "{driver}");
        }
        let plain = Quirks::of("net_ixgbe").queues([4, 4], [128, 64], false);
        assert_eq!(plain.map(QueueCount::total), [4, 4]);
    }
}
