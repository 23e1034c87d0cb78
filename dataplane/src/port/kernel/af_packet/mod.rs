//! Packet sockets with mapped rings, which work on any Ethernet device.

mod receive;
mod ring;
mod transmit;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use socket2::Socket;

use super::ingress_drop::{IngressDrop, keep_linux_off};
use super::netdev_guard::NetdevGuard;
use super::{buffer_room, failure, sys};
use crate::port::{Device, DeviceDrops, OpenError, Port, Receiver, Request, Transmitter};

pub fn open(request: Request) -> Result<Port, OpenError> {
    let guard = NetdevGuard::new(&request)?;
    let fail =
        |error| failure(format_args!("open a packet socket on {}", guard.netdev.name), &error);
    let layout = ring::Layout::new(request.ring_len, buffer_room(request.pool)?);
    let missed = Arc::new(AtomicU64::new(0));
    let inbound = receive::open(guard.netdev.index, request.receivers, layout, &missed);
    let inbound = inbound.map_err(fail)?;
    let mut transmitters: Vec<Box<dyn Transmitter>> = Vec::new();
    for _ in 0..request.transmitters.max(1) {
        transmitters.push(Box::new(transmit::open(guard.netdev.index, layout).map_err(fail)?));
    }
    let fanout = if inbound.len() > 1 { ", fanout by flow" } else { "" };
    Ok(Port {
        mac: guard.netdev.mac,
        description: format!("af_packet on {}{fanout}", guard.netdev.name),
        device: Arc::new(PacketDevice {
            sockets: inbound.iter().map(receive::Inbound::socket).collect(),
            missed,
            _ingress_drop: keep_linux_off(&guard.netdev.name)?,
            guard,
        }),
        receivers: inbound.into_iter().map(|one| Box::new(one) as Box<dyn Receiver>).collect(),
        transmitters,
        ..Port::default()
    })
}

struct PacketDevice {
    sockets: Vec<Arc<Socket>>,
    missed: Arc<AtomicU64>,
    _ingress_drop: Option<IngressDrop>,
    guard: NetdevGuard,
}

impl Device for PacketDevice {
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
        let nic = self.guard.drops();
        DeviceDrops { rx_missed: nic.rx_missed + self.missed.load(Ordering::Relaxed), ..nic }
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        self.guard.check_mtu(mtu)
    }
}
