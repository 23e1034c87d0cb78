//! What a driver gives the router: queues that move bursts, and a handle on the device.

#[cfg(feature = "dpdk")]
mod dpdk;
pub mod kernel;
pub mod memory;
pub mod pcap;
mod pci;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::os::fd::RawFd;
use std::sync::Arc;

#[cfg(feature = "dpdk")]
pub use dpdk::{
    accepts_arguments as dpdk_accepts_arguments, open_all as open_dpdk,
    plugin_folder as dpdk_plugin_folder,
};
pub use pci::{pci_address, pci_members};

use crate::MacAddr;
use crate::buffer::{Burst, Cache, Pool};

/// One receive queue, polled by one thread.
pub trait Receiver: Send {
    /// Fills the empty `burst` with what has arrived, without waiting. `cache` is of the pool that
    /// the port was opened with.
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache);

    /// What an idle worker may sleep on. Without one it naps and polls.
    fn readable(&self) -> Option<RawFd> {
        None
    }

    /// A second one, for a queue that has two rings.
    fn also_readable(&self) -> Option<RawFd> {
        None
    }
}

/// One transmit queue, used by one thread at a time.
pub trait Transmitter: Send {
    /// Sends from the front of `burst` without waiting, and leaves in it what it could not send.
    /// The packets may be of any pool; `cache` is of the one that the port was opened with.
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache);

    /// Called now and then, and before the worker sleeps: frees sent buffers, flushes output.
    fn tidy(&mut self, _cache: &mut Cache) {}
}

/// The device behind the queues, for ordinary threads. It closes once the queues are gone too.
pub trait Device: Send + Sync {
    fn link_up(&self) -> bool {
        true
    }

    /// Whether the device has been reset or removed, so that the port must be opened again. One
    /// thread asks this several times a second.
    fn was_reset(&self) -> bool {
        false
    }

    /// `None` while the link is down, or if the device does not say.
    fn link_speed(&self) -> Option<LinkSpeed> {
        None
    }

    /// The NIC's own counters under its driver's names, as DPDK's xstats or `ethtool -S` give them.
    fn extended_statistics(&self) -> Vec<(String, u64)> {
        Vec::new()
    }

    fn drops(&self) -> DeviceDrops {
        DeviceDrops::default()
    }

    /// The device's own pool, if it has one.
    fn buffers(&self) -> Option<DeviceBuffers> {
        None
    }

    /// Follows a change of configuration; `mtu` still fits the buffers.
    fn set_mtu(&self, _mtu: u16) -> Result<(), OpenError> {
        Ok(())
    }

    fn set_flow_control(&self, _pause: FlowControl) -> Result<(), OpenError> {
        Err(OpenError::new("the device has no flow control", "remove `flow_control`"))
    }

    /// Makes the device pass at least these frames, in place of the last filter's. It may pass
    /// more, since the workers filter too. An error means that some will not arrive.
    fn set_receive_filter(&self, _filter: &ReceiveFilter) -> Result<(), OpenError> {
        Ok(())
    }

    /// Steers to [`Port::control_receiver`] ARP, LACP, and the routing protocols that are sent to
    /// `addresses`, in place of the last call's. What the device cannot steer, it logs, and
    /// delivers to the ordinary queues.
    fn steer_control(&self, _addresses: &[IpAddr]) {}

    /// Called now and then. Mends what the driver can of Linux's changes to the device, and gives
    /// the device as it is now. `None` if there is none to follow, or while it is gone.
    fn follow_netdev(&self) -> Option<NetdevState> {
        None
    }
}

/// What Linux can change of a device, even while a port has it open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetdevState {
    pub name: String,
    /// As [`Port::mac`].
    pub mac: Option<MacAddr>,
    pub mtu: u32,
    /// Why the port must be opened again, to follow the device's name: "has been replaced".
    pub reopen: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct LinkSpeed {
    pub megabits: u32,
    pub full_duplex: bool,
}

/// Which IEEE 802.3x pause frames a device uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FlowControl {
    Off,
    /// Obeys those that it receives.
    Rx,
    /// Sends them when its buffer fills.
    Tx,
    Both,
}

/// What a device must pass besides untagged frames to its port's address or to a group.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ReceiveFilter {
    pub vlans: BTreeSet<u16>,
    /// Further unicast addresses, such as a virtual router's or a bond's.
    pub macs: BTreeSet<MacAddr>,
    /// The groups that IPv6 cannot work without. A virtual function that may not pass all multicast
    /// still passes those that are named to it.
    pub groups: BTreeSet<MacAddr>,
}

/// A device that is always up and drops nothing.
impl Device for () {}

#[derive(Clone, Debug)]
pub struct DeviceBuffers {
    /// The same for all devices that share the pool.
    pub name: String,
    pub capacity: usize,
    pub available: usize,
}

/// Frames lost in the NIC or the kernel, which the router never saw. Totals since opening.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct DeviceDrops {
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

/// What a driver is asked to open.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub device: &'a str,
    /// The address to receive on, if not the device's own.
    pub mac: Option<MacAddr>,
    pub mtu: u16,
    /// Queues wanted. A driver may give fewer, and more receivers if the device needs them polled.
    pub receivers: usize,
    pub transmitters: usize,
    /// Whether to add the control queues, where the device has queues to spare.
    pub control_queues: bool,
    /// Entries in each ring. The pool has this many buffers to spare for every queue wanted.
    pub ring_len: usize,
    pub pool: &'a Pool,
}

/// An open port.
pub struct Port {
    /// The device's own address, if it has one.
    pub mac: Option<MacAddr>,
    pub receivers: Vec<Box<dyn Receiver>>,
    /// At least one. Workers share them if there are too few.
    pub transmitters: Vec<Box<dyn Transmitter>>,
    /// Gets only what [`Device::steer_control`] steers, and must be polled like the others.
    pub control_receiver: Option<Box<dyn Receiver>>,
    /// A ring of its own for the router's frames, which transit traffic cannot fill.
    pub control_transmitter: Option<Box<dyn Transmitter>>,
    pub device: Arc<dyn Device>,
    /// For the log and `show ports`, such as "af_xdp, copy mode".
    pub description: String,
}

/// For the fields that a driver has no use for.
impl Default for Port {
    fn default() -> Port {
        Port {
            mac: None,
            receivers: Vec::new(),
            transmitters: Vec::new(),
            control_receiver: None,
            control_transmitter: None,
            device: Arc::new(()),
            description: String::new(),
        }
    }
}

/// Why a device cannot be used, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{cause}; {remedy}")]
pub struct OpenError {
    cause: String,
    remedy: String,
    is_of_input: bool,
}

impl OpenError {
    pub fn new(cause: impl ToString, remedy: impl ToString) -> OpenError {
        OpenError { cause: cause.to_string(), remedy: remedy.to_string(), is_of_input: false }
    }

    #[cfg(feature = "dpdk")]
    fn of_input(self) -> OpenError {
        OpenError { is_of_input: true, ..self }
    }

    /// Whether the configuration is wrong on any machine, so that trying again cannot help.
    pub fn is_of_input(&self) -> bool {
        self.is_of_input
    }
}

#[cfg(not(feature = "dpdk"))]
pub fn open_dpdk(
    _: &[Request<'_>],
    _: usize,
    _: usize,
    _: &[String],
    _: bool,
) -> Result<Vec<Port>, OpenError> {
    let remedy = "install libdpdk-dev and run `cargo build --release --features dpdk`";
    Err(OpenError::new("this catenet was built without the dpdk driver", remedy))
}

#[cfg(not(feature = "dpdk"))]
pub fn dpdk_accepts_arguments(_: &[String]) -> bool {
    true
}

#[cfg(not(feature = "dpdk"))]
pub fn dpdk_plugin_folder() -> Option<&'static str> {
    None
}
