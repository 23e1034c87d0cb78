//! The host taps of the router's interfaces: the devices, which ordinary threads look after, and
//! their frames, which are all that the slow core has of them.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::os::fd::RawFd;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::port::OpenError;
use catenet_dataplane::port::kernel::{HostTap, HostTapIo};
use catenet_dataplane::wire::{ethernet, ipv4};

use crate::{Config, Interface};

/// By name, each with the carrier that it was last given.
#[derive(Default)]
pub(super) struct HostTaps(BTreeMap<String, (HostTap, Option<bool>)>);

fn wanted(config: &Config) -> impl Iterator<Item = (&Interface, &String)> {
    config.interfaces().iter().filter_map(|it| Some((it, it.host_tap.as_ref()?)))
}

impl HostTaps {
    /// Makes the taps that are missing and closes none, so that connections survive and the step
    /// can be undone. A tap that fails does not hold up the others, and the first failure is given.
    pub(super) fn configure(&mut self, config: &Config) -> Result<(), OpenError> {
        let configure = |(interface, name): (&Interface, &String)| {
            let (tap, _) = match self.0.entry(name.clone()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(place) => place.insert((HostTap::create(name)?, None)),
            };
            tap.configure(interface.mac, interface.mtu, &interface.addresses)
        };
        let outcomes: Vec<_> = wanted(config).map(configure).collect();
        outcomes.into_iter().collect()
    }

    /// Closes the taps that `config` does not name.
    pub(super) fn retain(&mut self, config: &Config) {
        self.0.retain(|name, _| wanted(config).any(|(_, wanted)| wanted == name));
    }

    pub(super) fn set_link(&mut self, interface: &Interface, up: bool) {
        if let Some((tap, carrier)) = interface.host_tap.as_ref().and_then(|it| self.0.get_mut(it))
            && carrier.replace(up) != Some(up)
        {
            tap.set_carrier(up);
        }
    }

    pub(super) fn io(&self, config: &Config) -> TapIo {
        let taps = wanted(config).filter_map(|(it, name)| Some((it.id, self.0.get(name)?.0.io())));
        TapIo { taps: taps.collect(), space: vec![0; ethernet::HEADER_LEN + ipv4::MAX_LEN] }
    }
}

pub(super) struct TapIo {
    taps: BTreeMap<InterfaceId, HostTapIo>,
    space: Vec<u8>,
}

impl TapIo {
    /// Gives Linux a frame, or false if the interface has no tap or the tap takes none.
    pub(super) fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.taps.get(&interface).is_some_and(|tap| tap.send(frame))
    }

    /// Takes up to a burst of frames from each tap, without waiting.
    pub(super) fn receive(&mut self, mut take: impl FnMut(InterfaceId, &[u8])) {
        for (interface, tap) in &self.taps {
            for _ in 0..BURST {
                let Some(frame) = tap.receive(&mut self.space) else { break };
                take(*interface, frame);
            }
        }
    }

    pub(super) fn readable(&self) -> Vec<RawFd> {
        self.taps.values().map(HostTapIo::readable).collect()
    }
}
