//! A port whose link is a tap device, with Linux as the station at the other end.

mod steering;

use std::io;
use std::os::fd::{OwnedFd, RawFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use super::netdev::{self, Netdev};
use super::netlink::Netlink;
use super::offload::{NOTE_LEN, Segmenter};
use super::tun::{Tun, open_failure};
use super::{failure, lock};
use crate::buffer::{BURST, Burst, Cache};
use crate::port::{
    Device, DeviceDrops, NetdevState, OpenError, Port, Receiver, Request, Transmitter,
};

/// Creates the device, or attaches to a persistent one and leaves its settings alone.
pub fn open(request: Request) -> Result<Port, OpenError> {
    let name = request.device;
    let steering = steering_for(&request);
    let count = request.receivers.max(1) + usize::from(steering.is_some());
    let mut queues = open_queues(name, count).map_err(|error| open_failure(name, &error))?;
    let fail = |error| failure(format_args!("set up {name}"), &error);
    let mut control = None;
    if let Some(program) = steering.filter(|_| queues.len() == count) {
        queues[0].steer_by(&program).map_err(fail)?;
        control = queues.pop();
    }
    let device = TapDevice::new(&queues[0], &request).map_err(fail)?;
    let receiver = |tun: &Arc<Tun>| -> Box<dyn Receiver> {
        Box::new(Inbound { tun: tun.clone(), segmenter: Segmenter::new() })
    };
    // Any number of threads may write to one queue.
    let transmitters = queues.iter().cycle().take(request.transmitters.max(1));
    Ok(Port {
        // The device's own address is that of Linux's end.
        mac: None,
        receivers: queues.iter().map(receiver).collect(),
        transmitters: transmitters
            .map(|tun| Box::new(tun.clone()) as Box<dyn Transmitter>)
            .collect(),
        control_receiver: control.as_ref().map(receiver),
        control_transmitter: request.control_queues.then(|| Box::new(queues[0].clone()) as _),
        device: Arc::new(device),
        description: format!("tap {name}"),
    })
}

/// None for a persistent tap, which would keep the program, or if Linux demands CAP_BPF for it.
fn steering_for(request: &Request) -> Option<OwnedFd> {
    let name = request.device;
    if !request.control_queues || persistent_state(name).is_some() {
        return None;
    }
    let tell = |error: &io::Error| {
        log::info!("{name} has no receive queue for control traffic, which needs CAP_BPF: {error}");
    };
    steering::load(request.receivers.max(1)).inspect_err(tell).ok()
}

/// The tap of that name before it is opened, unless it is for the driver to make.
pub fn persistent_state(name: &str) -> Option<NetdevState> {
    Netdev::look_up(name).as_ref().filter(|netdev| netdev.is_persistent_tap).map(state_of)
}

fn state_of(netdev: &Netdev) -> NetdevState {
    NetdevState { mac: None, ..netdev.state() }
}

fn open_queues(name: &str, wanted: usize) -> io::Result<Vec<Arc<Tun>>> {
    let open = |flags| Tun::open(name, libc::IFF_VNET_HDR | flags).map(Arc::new);
    // Linux would let us add queues to a tap that another program has made, and share its frames.
    let claim = if persistent_state(name).is_some() { 0 } else { libc::IFF_TUN_EXCL };
    let single = || open(0).map(|queue| vec![queue]);
    let several = || -> io::Result<Vec<_>> {
        let flags = |queue| libc::IFF_MULTI_QUEUE | if queue == 0 { claim } else { 0 };
        (0..wanted.max(1)).map(|queue| open(flags(queue))).collect()
    };
    // A persistent tap is of one kind or the other for good.
    let other_kind = |error: &io::Error| error.raw_os_error() == Some(libc::EINVAL);
    match if wanted > 1 { several() } else { single() } {
        Err(error) if other_kind(&error) && wanted > 1 => single(),
        Err(error) if other_kind(&error) => several(),
        queues => queues,
    }
}

struct Inbound {
    tun: Arc<Tun>,
    segmenter: Segmenter,
}

impl Receiver for Inbound {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        for _ in 0..=BURST {
            if !self.segmenter.drain(burst, cache) {
                return;
            }
            let Some(len) = self.tun.read(self.segmenter.space()) else { return };
            self.segmenter.load(len, None);
        }
    }

    fn readable(&self) -> Option<RawFd> {
        Some(self.tun.fd())
    }
}

impl Transmitter for Arc<Tun> {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let sent = burst.iter().take_while(|packet| self.write(&[0; NOTE_LEN], packet.frame()));
        burst.drain_front(sent.count(), |packet| cache.free(packet));
    }
}

struct TapDevice {
    tun: Arc<Tun>,
    netlink: Mutex<Netlink>,
    /// As it was found.
    netdev: Netdev,
    created: bool,
    /// The most frames that it has been seen to lose, which outlives the device.
    lost: AtomicU64,
}

impl TapDevice {
    fn new(tun: &Arc<Tun>, request: &Request) -> io::Result<TapDevice> {
        let mut netlink = Netlink::open(libc::NETLINK_ROUTE)?;
        let netdev = Netdev::named(&mut netlink, request.device)?;
        let created = tun.flags()? & libc::IFF_PERSIST == 0;
        if created {
            tun.offer_offloads()?;
            let up = netdev::change(netdev.index, libc::IFF_UP, true);
            let up = up.with(libc::IFLA_MTU, u32::from(request.mtu).to_ne_bytes());
            netlink.ask(up.with(libc::IFLA_TXQLEN, (request.ring_len as u32).to_ne_bytes()))?;
        }
        Ok(TapDevice {
            tun: tun.clone(),
            netlink: Mutex::new(netlink),
            netdev,
            created,
            lost: 0.into(),
        })
    }

    fn netlink(&self) -> MutexGuard<'_, Netlink> {
        lock(&self.netlink)
    }

    /// None once the device has been moved to another namespace, where we cannot see it.
    fn current(&self) -> Option<Netdev> {
        Netdev::numbered(&mut self.netlink(), self.netdev.index).ok()
    }
}

impl Device for TapDevice {
    fn link_up(&self) -> bool {
        self.tun.flags().is_ok() && self.current().is_none_or(|netdev| netdev.is_enabled())
    }

    fn drops(&self) -> DeviceDrops {
        let lost =
            self.current().map_or(0, |now| now.send_drops.saturating_sub(self.netdev.send_drops));
        DeviceDrops {
            rx_missed: self.lost.fetch_max(lost, Relaxed).max(lost),
            ..DeviceDrops::default()
        }
    }

    fn follow_netdev(&self) -> Option<NetdevState> {
        if self.tun.flags().is_ok() {
            // Following the MTU may reopen the port, which would delete a tap that it made.
            return self.current().filter(|_| !self.created).as_ref().map(state_of);
        }
        let successor = Netdev::named(&mut self.netlink(), &self.netdev.name).ok();
        let (netdev, reason) = match &successor {
            Some(successor) => (successor, "has been replaced"),
            None => (self.created.then_some(&self.netdev)?, "was deleted"),
        };
        Some(NetdevState { reopen: Some(reason.to_owned()), ..state_of(netdev) })
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        if self.created && self.current().is_some() {
            let change = netdev::change(self.netdev.index, 0, false);
            let changed =
                self.netlink().ask(change.with(libc::IFLA_MTU, u32::from(mtu).to_ne_bytes()));
            changed.map_err(|error| {
                failure(format_args!("set the MTU of {}", self.netdev.name), &error)
            })?;
        }
        Ok(())
    }
}
