//! Sending: one copy into the ring for each frame, and one system call for each burst.

use std::io;

use socket2::Socket;

use super::ring::{Layout, TransmitRing};
use crate::buffer::{Burst, Cache};
use crate::port::Transmitter;
use crate::port::kernel::sys;

pub(super) struct Outbound {
    socket: Socket,
    ring: TransmitRing,
}

pub(super) fn open(device: u32, layout: Layout) -> io::Result<Outbound> {
    let (socket, ring) = TransmitRing::open(layout)?;
    // A NIC's queued frames count against this, and the ring should be the only limit.
    sys::set_buffer(&socket, libc::SO_SNDBUF, layout.bytes())?;
    sys::bind_to_device(&socket, device, 0)?;
    Ok(Outbound { socket, ring })
}

/// For the router's own frames, which the device's qdisc then sends first.
pub(super) fn open_for_control(device: u32, layout: Layout) -> io::Result<Outbound> {
    // `TC_PRIO_INTERACTIVE`: the first band of `pfifo_fast`, and the highest that needs no privilege.
    const PRIORITY: i32 = 6;
    let outbound = open(device, layout)?;
    sys::set_option(&outbound.socket, libc::SOL_SOCKET, libc::SO_PRIORITY, PRIORITY)?;
    Ok(outbound)
}

impl Transmitter for Outbound {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let queued = burst.iter().take_while(|packet| self.ring.push(packet.frame())).count();
        if queued > 0 {
            // The slots say what was sent; the call's result does not.
            drop(sys::kick(&self.socket));
            let sent = queued - self.ring.withdraw(queued);
            burst.drain_front(sent, |packet| cache.free(packet));
        }
    }
}
