//! Watching packets go by, for traces and captures. With no observer a core pays one predictable
//! branch a burst.

use catenet_dataplane::{DropReason, InterfaceId};

use super::punt::Class;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// As the port's driver gave it.
    Received(InterfaceId),
    /// Valid, and routed out of this interface. The frame is plain Ethernet, not yet rewritten.
    Routed(InterfaceId),
    /// Cut into this many fragments, of which this packet is now the first.
    Fragmented(usize),
    /// As given to the port's driver. A `Dropped` follows if the driver refuses it.
    Sent(InterfaceId),
    /// The worker's last step for it; the slow core's steps follow.
    Punted(InterfaceId, Class),
    /// The slow core has taken a punted frame. Its next steps, up to `Done`, come of that frame.
    Taken(InterfaceId),
    /// The slow core has delivered a packet to the router itself.
    Local,
    /// The slow core has queued this frame for an interface.
    Queued(InterfaceId),
    Done,
    /// With the interface that it arrived on.
    Dropped(InterfaceId, DropReason),
}

/// Runs on the core that it watches, so it must neither block nor allocate.
pub trait Observer: Send {
    /// `packet` is the same for all steps of one packet on a worker, and is reused afterwards.
    fn see(&mut self, step: Step, packet: usize, frame: &[u8]);
}
