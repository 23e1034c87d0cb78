//! Watching packets go by, for traces and captures. With no observer a core pays one predictable
//! branch a burst.

use catenet_dataplane::{DropReason, InterfaceId};

use catenet_dataplane::stages::Batch;

use super::punt::Class;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// As the port's driver gave it.
    Received(InterfaceId),
    /// Valid, and routed out of this interface. The frame is Ethernet, with any tag that it came with, not yet rewritten.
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
    /// Of a burst just received, at least those plain packets that it wants to follow. The others
    /// may be shown to it only if they are dropped or punted.
    fn select(&mut self, burst: &mut Batch) -> u64;

    /// `packet` is the same for all steps of one packet on a worker, and is reused afterwards.
    fn see(&mut self, step: Step, packet: usize, frame: &[u8]);
}
