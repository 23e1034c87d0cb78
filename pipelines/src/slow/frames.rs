//! Sending Ethernet frames, of whatever protocol, to interfaces and host taps.

use catenet_dataplane::{DropReason, InterfaceId};

use super::accounting::Accounting;
use crate::fast::observe::Step;

/// Where plain Ethernet frames go. Each method says whether the frame was taken.
pub(crate) trait Output {
    fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool;
    /// For transit traffic. Once it is taken, whoever sends it counts the fate of `received` packets.
    fn forward(&mut self, interface: InterfaceId, frame: &[u8], received: u64) -> bool;
    /// To the interface's host tap.
    fn to_host(&mut self, interface: InterfaceId, frame: &[u8]) -> bool;
}

/// An [`Output`] whose frames are counted and observed.
pub(super) struct FrameOutput<'a> {
    pub(super) out: &'a mut dyn Output,
    pub(super) accounting: &'a mut Accounting,
}

impl FrameOutput<'_> {
    /// `received` is none for a frame of the router's own; see [`Output::forward`].
    pub(super) fn transmit(
        &mut self,
        by: InterfaceId,
        frame: &[u8],
        received: Option<u64>,
    ) -> Result<(), DropReason> {
        let taken = match received {
            Some(received) => self.out.forward(by, frame, received),
            None => self.out.send(by, frame),
        };
        taken.then_some(()).ok_or(DropReason::TxFull)?;
        self.accounting.observe(Step::Queued(by), frame);
        Ok(())
    }

    /// Transmits a frame of the router's own.
    pub(super) fn originate(&mut self, by: InterfaceId, frame: &[u8]) {
        let sent = self.transmit(by, frame, None).is_ok();
        self.accounting.counters.generated.add(sent.into());
    }
}
