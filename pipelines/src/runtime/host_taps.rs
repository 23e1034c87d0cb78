//! The host taps of the router's interfaces: the devices, which ordinary threads look after, and
//! their frames, which are all that the slow core has of them.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use catenet_dataplane::InterfaceId;
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::port::OpenError;
use catenet_dataplane::port::kernel::{ArpGuard, HostTap, HostTapIo, Survey, TapAddress};
use catenet_dataplane::wire::{ethernet, ipv4};

use crate::config::LinuxAddresses;
use crate::{Config, Interface};

/// FRR's zebra hears of devices on one thread and of addresses on another, and forgets an address
/// that overtakes its device. So a new tap's addresses are given again at these ages.
const REPEATS: [Duration; 3] =
    [Duration::from_millis(300), Duration::from_secs(2), Duration::from_secs(10)];

#[derive(Default)]
pub(super) struct HostTaps {
    by_name: BTreeMap<String, Tap>,
    /// The addresses of Linux's `lo`, when last seen.
    loopback: BTreeSet<IpAddr>,
    arp_guard: Option<ArpGuard>,
    /// Those that have been logged and still hold.
    complaints: BTreeSet<String>,
}

struct Tap {
    device: HostTap,
    /// As it was last given.
    carrier: Option<bool>,
    repeats: Vec<Instant>,
}

fn wanted(config: &Config) -> impl Iterator<Item = (&Interface, &String)> {
    config.interfaces().iter().filter_map(|it| Some((it, it.host_tap.as_ref()?)))
}

impl HostTaps {
    /// Makes the taps that are missing and closes none, so that connections survive and the step
    /// can be undone. A tap that fails does not hold up the others, and the first failure is given.
    pub(super) fn configure(&mut self, config: &Config) -> Result<(), OpenError> {
        let outcomes: Vec<_> = wanted(config).map(|it| self.configure_one(config, it)).collect();
        outcomes.into_iter().collect()
    }

    fn configure_one(
        &mut self,
        config: &Config,
        (interface, name): (&Interface, &String),
    ) -> Result<(), OpenError> {
        let create = || {
            let repeats = REPEATS.map(|age| Instant::now() + age).into();
            HostTap::create(name).map(|device| Tap { device, carrier: None, repeats })
        };
        let tap = match self.by_name.entry(name.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(create()?),
        };
        if tap.device.is_deleted() {
            *tap = create()?;
        }
        tap.device.configure(interface.mac, interface.mtu, &config.tap_addresses(interface))
    }

    /// Gives whether any tap had been deleted in Linux, so that the slow core needs new handles.
    pub(super) fn replace_deleted(&mut self, config: &Config) -> bool {
        let is_deleted = |name| self.by_name.get(name).is_some_and(|tap| tap.device.is_deleted());
        let deleted: Vec<_> = wanted(config).filter(|(_, name)| is_deleted(*name)).collect();
        for (interface, name) in &deleted {
            match self.configure_one(config, (interface, name)) {
                Ok(()) => log::warn!("{name} was deleted, and has been made again"),
                Err(error) => log::error!("{name} was deleted: {error}"),
            }
        }
        !deleted.is_empty()
    }

    /// Closes the taps that `config` does not name.
    pub(super) fn retain(&mut self, config: &Config) {
        self.by_name.retain(|name, _| wanted(config).any(|(_, wanted)| wanted == name));
        if self.by_name.is_empty() {
            *self = HostTaps::default();
        }
    }

    pub(super) fn set_link(&mut self, interface: &Interface, up: bool) {
        if let Some(tap) = interface.host_tap.as_ref().and_then(|it| self.by_name.get_mut(it))
            && tap.carrier.replace(up) != Some(up)
        {
            tap.device.set_carrier(up);
        }
    }

    pub(super) fn has_repeats_due(&self) -> bool {
        let now = Instant::now();
        self.by_name.values().flat_map(|tap| &tap.repeats).any(|due| *due <= now)
    }

    /// Mends the taps, and gives `new` the addresses that `survey` shows.
    pub(super) fn follow(
        &mut self,
        survey: &Survey,
        new: &mut Config,
        running: &Config,
        retiring: &BTreeSet<InterfaceId>,
    ) {
        let (now, mut complaints) = (Instant::now(), BTreeSet::new());
        for (name, Tap { device, repeats, .. }) in &mut self.by_name {
            let mut outcome = device.follow(survey);
            if repeats.extract_if(.., |due| *due <= now).count() > 0 {
                outcome = outcome.and(device.repeat_addresses());
            }
            complaints.extend(outcome.err().map(|error| format!("cannot mend {name}: {error}")));
        }
        if let Err(error) = self.guard_arp(survey) {
            complaints.insert(format!(
                "cannot keep Linux from answering ARP for the router's addresses on its other \
                 devices ({error}); run `sysctl net.ipv4.conf.all.arp_ignore=1`"
            ));
        }
        self.loopback = survey.loopback_addresses().collect();
        complaints.extend(new.adopt_addresses(&self.linux_addresses(), running, retiring));
        complaints.difference(&self.complaints).for_each(|complaint| log::warn!("{complaint}"));
        self.complaints = complaints;
    }

    /// A guard that fails is dropped, so that the next one starts afresh.
    fn guard_arp(&mut self, survey: &Survey) -> std::io::Result<()> {
        let devices = self.by_name.values().map(|tap| &tap.device);
        let Some(first) = devices.clone().next() else { return Ok(()) };
        let mut guard = self.arp_guard.take().map_or_else(|| ArpGuard::new(first), Ok)?;
        guard.cover(devices, survey)?;
        self.arp_guard = Some(guard);
        Ok(())
    }

    /// For a reload: what Linux has added stays, and what it has removed of the file's comes back.
    pub(super) fn keep_addresses(
        &self,
        new: &mut Config,
        running: &Config,
        retiring: &BTreeSet<InterfaceId>,
    ) {
        let added = LinuxAddresses { removed: BTreeMap::new(), ..self.linux_addresses() };
        // The reload's changes to the taps bring on a call to `follow`, which logs the complaints.
        new.adopt_addresses(&added, running, retiring);
    }

    fn linux_addresses(&self) -> LinuxAddresses {
        let mut linux = LinuxAddresses { loopback: self.loopback.clone(), ..Default::default() };
        for (name, Tap { device, .. }) in &self.by_name {
            let present = device.addresses();
            let configured: Vec<_> = device.configured().iter().map(|&it| it.into()).collect();
            let added = present.iter().filter(|it| !configured.contains(*it));
            linux.added.insert(name.clone(), added.copied().collect());
            let removed = configured.iter().filter(|it| !present.contains(it));
            linux.removed.insert(name.clone(), removed.map(|it: &TapAddress| it.own).collect());
        }
        linux
    }

    pub(super) fn io(&self, config: &Config) -> TapIo {
        let io = |name| self.by_name.get(name).map(|tap| tap.device.io());
        let taps = wanted(config).filter_map(|(it, name)| Some((it.id, io(name)?)));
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
