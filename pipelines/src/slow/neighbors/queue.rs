//! The packets that wait for a neighbour's MAC address.

use std::collections::VecDeque;

use catenet_dataplane::InterfaceId;

/// A datagram that is ready but for its Ethernet header.
pub(in crate::slow) struct Outgoing {
    pub(in crate::slow) datagram: Vec<u8>,
    pub(in crate::slow) origin: Origin,
}

/// Who is told if a datagram cannot leave.
pub(in crate::slow) enum Origin {
    /// With the frame as received, to be quoted, and the number of frames that it stands for.
    Transit {
        interface: InterfaceId,
        frame: Vec<u8>,
        frames: u64,
    },
    /// The kernel, through this interface's host tap.
    HostTap(InterfaceId),
    Ping,
    Router,
}

impl Outgoing {
    pub(super) fn memory(&self) -> usize {
        let received = match &self.origin {
            Origin::Transit { frame, .. } => frame.len(),
            _ => 0,
        };
        size_of::<Outgoing>() + self.datagram.len() + received
    }
}

#[derive(Default)]
pub(in crate::slow) struct Queue {
    packets: VecDeque<Outgoing>,
    memory: usize,
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.packets.len()
    }

    pub(super) fn memory(&self) -> usize {
        self.memory
    }

    pub(super) fn push(&mut self, packet: Outgoing) {
        self.memory += packet.memory();
        self.packets.push_back(packet);
    }

    /// Makes room, keeping both the first packet and the latest (RFC 1122 2.3.2.2) if it can.
    pub(super) fn shed(&mut self) -> Option<Outgoing> {
        let packet = self.packets.remove(usize::from(self.packets.len() > 2))?;
        self.memory -= packet.memory();
        Some(packet)
    }

    pub(in crate::slow) fn into_packets(self) -> impl Iterator<Item = Outgoing> {
        self.packets.into_iter()
    }
}
