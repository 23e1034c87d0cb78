//! The host taps of the router's interfaces.

use std::collections::BTreeMap;
use std::os::fd::RawFd;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::port::OpenError;
use catenet_dataplane::port::kernel::HostTap;
use catenet_dataplane::wire::{ethernet, ipv4};

use crate::Config;

pub(crate) struct HostTaps {
    taps: BTreeMap<InterfaceId, HostTap>,
    space: Vec<u8>,
}

impl HostTaps {
    pub(crate) fn open(config: &Config) -> Result<HostTaps, OpenError> {
        let space = vec![0; ethernet::HEADER_LEN + ipv4::MAX_LEN];
        let mut taps = HostTaps { taps: BTreeMap::new(), space };
        taps.reconfigure(config)?;
        Ok(taps)
    }

    /// A tap whose name stays is kept, with its connections. A tap that fails does not hold up
    /// the others, and the first failure is given.
    pub(crate) fn reconfigure(&mut self, config: &Config) -> Result<(), OpenError> {
        let wanted =
            || config.interfaces().iter().filter_map(|i| Some((i, i.host_tap.as_deref()?)));
        let mut kept: BTreeMap<&str, HostTap> = std::mem::take(&mut self.taps)
            .into_values()
            .filter_map(|tap| Some((wanted().find(|(_, name)| *name == tap.name())?.1, tap)))
            .collect();
        let mut outcome = Ok(());
        for (interface, name) in wanted() {
            let tap = kept.remove(name).map_or_else(|| HostTap::create(name), Ok);
            outcome = outcome.and(tap.and_then(|tap| {
                let tap = self.taps.entry(interface.id).or_insert(tap);
                tap.configure(interface.mac, interface.mtu, &interface.addresses)
            }));
        }
        outcome
    }

    /// Gives Linux a frame, or false if the interface has no tap or the tap takes none.
    pub(crate) fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.taps.get(&interface).is_some_and(|tap| tap.send(frame))
    }

    /// Takes up to a burst of frames from each tap, without waiting.
    pub(crate) fn receive(&mut self, mut take: impl FnMut(InterfaceId, &[u8])) {
        for (interface, tap) in &self.taps {
            for _ in 0..BURST {
                let Some(frame) = tap.receive(&mut self.space) else { break };
                take(*interface, frame);
            }
        }
    }

    pub(crate) fn set_link(&mut self, interface: InterfaceId, up: bool) {
        self.taps.get(&interface).inspect(|tap| tap.set_carrier(up));
    }

    pub(crate) fn readable(&self) -> Vec<RawFd> {
        self.taps.values().map(HostTap::readable).collect()
    }
}
