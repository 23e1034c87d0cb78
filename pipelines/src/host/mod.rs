//! Host taps: the twins in Linux of the router's interfaces.

use std::collections::BTreeMap;
use std::os::fd::RawFd;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::port::OpenError;
use catenet_dataplane::port::kernel::Twin;
use catenet_dataplane::wire::{ethernet, ipv4};

use crate::Config;

pub(crate) struct Taps {
    twins: BTreeMap<InterfaceId, Twin>,
    space: Vec<u8>,
}

impl Taps {
    pub(crate) fn open(config: &Config) -> Result<Taps, OpenError> {
        let space = vec![0; ethernet::HEADER_LEN + ipv4::MAX_LEN];
        let mut taps = Taps { twins: BTreeMap::new(), space };
        taps.reconfigure(config)?;
        Ok(taps)
    }

    /// A tap whose name stays is kept, with its connections. A tap that fails does not hold up
    /// the others, and the first failure is given.
    pub(crate) fn reconfigure(&mut self, config: &Config) -> Result<(), OpenError> {
        let wanted =
            || config.interfaces().iter().filter_map(|i| Some((i, i.host_tap.as_deref()?)));
        let mut kept: BTreeMap<&str, Twin> = std::mem::take(&mut self.twins)
            .into_values()
            .filter_map(|twin| Some((wanted().find(|(_, name)| *name == twin.name())?.1, twin)))
            .collect();
        let mut outcome = Ok(());
        for (interface, name) in wanted() {
            let twin = kept.remove(name).map_or_else(|| Twin::create(name), Ok);
            outcome = outcome.and(twin.and_then(|twin| {
                let twin = self.twins.entry(interface.id).or_insert(twin);
                twin.configure(interface.mac, interface.mtu, &interface.addresses)
            }));
        }
        outcome
    }

    /// Gives Linux a frame, or false if the interface has no tap or the tap takes none.
    pub(crate) fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.twins.get(&interface).is_some_and(|twin| twin.send(frame))
    }

    /// Takes up to a burst of frames from each tap, without waiting.
    pub(crate) fn receive(&mut self, mut take: impl FnMut(InterfaceId, &[u8])) {
        for (interface, twin) in &self.twins {
            for _ in 0..BURST {
                let Some(frame) = twin.receive(&mut self.space) else { break };
                take(*interface, frame);
            }
        }
    }

    pub(crate) fn set_link(&mut self, interface: InterfaceId, up: bool) {
        self.twins.get(&interface).inspect(|twin| twin.set_carrier(up));
    }

    pub(crate) fn readable(&self) -> Vec<RawFd> {
        self.twins.values().map(Twin::readable).collect()
    }
}
