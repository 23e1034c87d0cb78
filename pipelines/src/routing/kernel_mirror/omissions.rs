//! What Linux's routes say and the mirror cannot follow, each kind logged once.

use catenet_dataplane::IpPrefix;

#[derive(Clone, Copy)]
pub(super) enum Omission {
    Mtu,
    Tos,
    Kind,
    Source,
    Ipv6Off,
    Encapsulation,
    NextHopObject,
    NoPort,
}

/// A bit for each kind that has been logged.
#[derive(Default)]
pub(super) struct Omissions(u16);

impl Omissions {
    pub(super) fn note(&mut self, omission: Omission, prefix: IpPrefix) {
        let bit = 1 << omission as u8;
        if self.0 & bit != 0 {
            return;
        }
        self.0 |= bit;
        let what = match omission {
            Omission::Mtu => "its mtu is ignored, and the port's applies",
            Omission::Tos => "it is for one TOS, and is left out",
            Omission::Kind => "it neither forwards nor discards, and is left out",
            Omission::Source => "it is for some sources only, and is left out",
            Omission::Ipv6Off => "an IPv6 next hop on a port that has no IPv6 is left out",
            Omission::Encapsulation => "a next hop with an encapsulation is left out",
            Omission::NextHopObject => {
                "Linux does not tell its next hops; set net.ipv4.nexthop_compat_mode = 1"
            }
            Omission::NoPort => "a next hop that leads to no port is left out",
        };
        // The machine's own routes by a management interface are of this kind.
        let is_usual = matches!(omission, Omission::NoPort);
        let level = if is_usual { log::Level::Info } else { log::Level::Warn };
        log::log!(level, "the kernel's route to {prefix}: {what} (said once for all such routes)");
    }
}
