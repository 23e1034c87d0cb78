//! Looks after the Linux device beneath DPDK's `net_af_packet`, which knows nothing of its
//! carrier or of unfinished checksums, and lets Linux answer too.

use std::sync::Arc;

use super::ingress_drop::{IngressDrop, keep_linux_off};
use super::netdev_guard::{NetdevGuard, leave_to_guard};
use super::offload::finish_checksum;
use crate::buffer::{Burst, Cache};
use crate::port::{
    Device, DeviceBuffers, DeviceDrops, OpenError, Port, ReceiveFilter, Receiver, Request,
};

/// The Linux device beneath a DPDK device, if it is a packet socket.
pub fn netdev_of(device: &str) -> Option<&str> {
    let (name, options) = device.split_once(',')?;
    let iface = options.rsplit(',').find_map(|option| option.trim().strip_prefix("iface="));
    iface.filter(|_| name.contains("_af_packet"))
}

/// Gives back unchanged a port that has no Linux device beneath it.
pub fn guard_netdev(request: Request, mut port: Port) -> Result<Port, OpenError> {
    let Some(device) = netdev_of(request.device) else { return Ok(port) };
    let guard = NetdevGuard::new(&Request { device, ..request })?;
    let remedy = if guard.netdev.is("veth") {
        let finishing = |inner| Box::new(Finishing(inner)) as Box<dyn Receiver>;
        port.receivers = port.receivers.into_iter().map(finishing).collect();
        "`tso` on its peer"
    } else {
        "its `gro`, and `tx` on virtual senders,"
    };
    log::warn!(
        "DPDK cuts short any TCP super-frames on {device}; turn off {remedy} with `ethtool -K`, or \
         use af_packet"
    );
    let device =
        Arc::new(OverNetdev { inner: port.device, _ingress_drop: keep_linux_off(device)?, guard });
    Ok(Port { device, ..port })
}

struct Finishing(Box<dyn Receiver>);

impl Receiver for Finishing {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        self.0.receive(burst, cache);
        burst.iter_mut().for_each(|packet| finish_checksum(packet.frame_mut()));
    }
}

struct OverNetdev {
    inner: Arc<dyn Device>,
    _ingress_drop: Option<IngressDrop>,
    guard: NetdevGuard,
}

impl Device for OverNetdev {
    leave_to_guard!();

    fn link_up(&self) -> bool {
        self.guard.link_up()
    }

    fn drops(&self) -> DeviceDrops {
        self.inner.drops()
    }

    fn buffers(&self) -> Option<DeviceBuffers> {
        self.inner.buffers()
    }

    fn set_receive_filter(&self, filter: &ReceiveFilter) -> Result<(), OpenError> {
        self.guard.set_receive_filter(filter)
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        self.guard.set_mtu(mtu).and_then(|()| self.inner.set_mtu(mtu))
    }
}
