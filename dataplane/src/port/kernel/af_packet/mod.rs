//! Packet sockets with mapped rings, which work on any Ethernet device.

mod receive;
mod ring;
mod transmit;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use socket2::Socket;

use super::ingress_drop::{IngressDrop, keep_linux_off};
use super::netdev_guard::{NetdevGuard, leave_to_guard};
use super::{buffer_room, failure, lock, sys};
use crate::port::{
    Device, DeviceDrops, NetdevState, OpenError, Port, ReceiveFilter, Receiver, Request,
    Transmitter,
};

pub fn open(request: Request) -> Result<Port, OpenError> {
    let guard = NetdevGuard::new(&request)?;
    let fail =
        |error| failure(format_args!("open a packet socket on {}", guard.netdev.name), &error);
    let layout = ring::Layout::new(request.ring_len, buffer_room(request.pool)?);
    let missed = Arc::new(AtomicU64::new(0));
    let inbound = receive::open(guard.netdev.index, request.receivers, layout, &missed);
    let inbound = inbound.map_err(fail)?;
    let steered = request
        .control_queues
        .then(|| receive::open_for_control(guard.netdev.index, &inbound, layout, &missed));
    let steered = steered.transpose().map_err(fail)?;
    let mut transmitters: Vec<Box<dyn Transmitter>> = Vec::new();
    for _ in 0..request.transmitters.max(1) {
        transmitters.push(Box::new(transmit::open(guard.netdev.index, layout).map_err(fail)?));
    }
    let control =
        request.control_queues.then(|| transmit::open_for_control(guard.netdev.index, layout));
    let control = control.transpose().map_err(fail)?;
    let fanout = if inbound.len() > 1 { ", fanout by flow" } else { "" };
    Ok(Port {
        mac: guard.netdev.mac,
        description: format!("af_packet on {}{fanout}", guard.netdev.name),
        device: Arc::new(PacketDevice {
            sockets: inbound.iter().chain(&steered).map(receive::Inbound::socket).collect(),
            missed,
            hidden: Mutex::new((guard.netdev.name.clone(), keep_linux_off(&guard.netdev.name)?)),
            guard,
        }),
        receivers: inbound.into_iter().map(|one| Box::new(one) as Box<dyn Receiver>).collect(),
        transmitters,
        control_receiver: steered.map(|one| Box::new(one) as Box<dyn Receiver>),
        control_transmitter: control.map(|one| Box::new(one) as Box<dyn Transmitter>),
    })
}

struct PacketDevice {
    sockets: Vec<Arc<Socket>>,
    missed: Arc<AtomicU64>,
    /// The name under which the device was hidden from Linux.
    hidden: Mutex<(String, Option<IngressDrop>)>,
    guard: NetdevGuard,
}

impl Device for PacketDevice {
    leave_to_guard!();

    fn link_up(&self) -> bool {
        // A device that is taken down leaves an error on its sockets, which until it is read
        // would wake an idle worker at once, every time.
        self.sockets.iter().for_each(|socket| drop(socket.take_error()));
        self.guard.link_up()
    }

    fn drops(&self) -> DeviceDrops {
        for socket in &self.sockets {
            // Reading these resets them.
            let since = sys::option(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS);
            let lost = since.map_or(0, |since: libc::tpacket_stats| since.tp_drops);
            self.missed.fetch_add(lost.into(), Ordering::Relaxed);
        }
        let (mut drops, dropped) = self.guard.losses();
        drops.rx_missed += dropped + self.missed.load(Ordering::Relaxed);
        drops
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        self.guard.set_mtu(mtu)
    }

    fn set_receive_filter(&self, filter: &ReceiveFilter) -> Result<(), OpenError> {
        self.guard.set_receive_filter(filter)
    }

    fn follow_netdev(&self) -> Option<NetdevState> {
        let state = self.guard.follow_netdev();
        let (name, ingress_drop) = &mut *lock(&self.hidden);
        // nftables knows a device by its name.
        if let Some(now) = state.as_ref().filter(|now| now.reopen.is_none() && now.name != *name) {
            name.clone_from(&now.name);
            *ingress_drop = keep_linux_off(name).inspect_err(|e| log::warn!("{e}")).ok().flatten();
        }
        state
    }
}
