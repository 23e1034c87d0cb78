//! An IP packet as it was received.

use std::net::Ipv4Addr;

use catenet_dataplane::wire::ipv4::Datagram;
use catenet_dataplane::wire::{ethernet, ipv6};
use catenet_dataplane::{DropReason, InterfaceId};

/// Whom a destination address means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Audience {
    Router,
    /// Every node on the link, or a group of them.
    Link,
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub(super) interface: InterfaceId,
    pub(super) frame: &'a [u8],
    pub(super) ethernet: ethernet::Header,
    pub(super) datagram: Datagram<'a>,
    /// The destination, unless a source route ends at another of the router's addresses.
    pub(super) addressee: Ipv4Addr,
    /// The frames that it came in: more than one if it was reassembled.
    pub(super) frames: u64,
    /// The IP length of the largest of them.
    pub(super) largest: usize,
}

impl<'a> Arrival<'a> {
    pub(super) fn parse(interface: InterfaceId, frame: &'a [u8]) -> Result<Self, DropReason> {
        let (ethernet, payload) = ethernet::Header::parse(frame).ok_or(DropReason::BadFrame)?;
        let datagram = Datagram::parse(payload)?;
        let (addressee, largest) = (datagram.destination(), datagram.bytes().len());
        Ok(Arrival { interface, frame, ethernet, datagram, addressee, frames: 1, largest })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Arrival6<'a> {
    pub(super) interface: InterfaceId,
    pub(super) frame: &'a [u8],
    pub(super) ethernet: ethernet::Header,
    pub(super) datagram: ipv6::Datagram<'a>,
}

impl<'a> Arrival6<'a> {
    pub(super) fn parse(interface: InterfaceId, frame: &'a [u8]) -> Result<Self, DropReason> {
        let (ethernet, payload) = ethernet::Header::parse(frame).ok_or(DropReason::BadFrame)?;
        Ok(Arrival6 { interface, frame, ethernet, datagram: ipv6::Datagram::parse(payload)? })
    }
}
