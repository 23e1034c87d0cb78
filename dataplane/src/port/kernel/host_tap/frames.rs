//! Reading and writing a host tap.

use std::os::fd::RawFd;
use std::sync::Arc;

use crate::port::kernel::tun::Tun;
use crate::wire::{ethernet, ipv6, ndp};

/// The frames of a host tap, for a thread that must not wait. The device lasts as long as this.
pub struct HostTapIo {
    pub(super) tun: Arc<Tun>,
    pub(super) hides_advertisements: bool,
}

impl HostTapIo {
    /// Gives Linux a frame, or false if it takes none.
    pub fn send(&self, frame: &[u8]) -> bool {
        !(self.hides_advertisements && is_router_advertisement(frame)) && self.tun.write(&[], frame)
    }

    /// The next frame from Linux, if one is waiting.
    pub fn receive<'a>(&self, space: &'a mut [u8]) -> Option<&'a [u8]> {
        self.tun.read(space).and_then(|len| space.get(..len))
    }

    pub fn readable(&self) -> RawFd {
        self.tun.fd()
    }
}

fn is_router_advertisement(frame: &[u8]) -> bool {
    let packet =
        ethernet::Header::parse(frame).filter(|(it, _)| it.ether_type == ethernet::TYPE_IPV6);
    packet.and_then(|(_, datagram)| ipv6::upper_layer(datagram).ok()).is_some_and(|upper| {
        upper.protocol == ipv6::ICMPV6 && upper.bytes.first() == Some(&ndp::ROUTER_ADVERTISEMENT)
    })
}
