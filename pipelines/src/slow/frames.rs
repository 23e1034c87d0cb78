//! Sending Ethernet frames, of whatever protocol, to interfaces and host taps.

use catenet_dataplane::{DropReason, InterfaceId};

use super::accounting::Accounting;
use crate::fast::observe::Step;

/// Where plain Ethernet frames go. Each method says whether the frame was taken.
pub(crate) trait Output {
    fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool;
    /// To the interface's host tap.
    fn to_host(&mut self, interface: InterfaceId, frame: &[u8]) -> bool;
}

/// An [`Output`] whose frames are counted and observed.
pub(super) struct FrameOutput<'a> {
    pub(super) out: &'a mut dyn Output,
    pub(super) accounting: &'a mut Accounting,
}

impl FrameOutput<'_> {
    pub(super) fn transmit(&mut self, by: InterfaceId, frame: &[u8]) -> Result<(), DropReason> {
        self.out.send(by, frame).then_some(()).ok_or(DropReason::TxFull)?;
        self.accounting.observe(Step::Queued(by), frame);
        Ok(())
    }

    /// Transmits a frame of the router's own.
    pub(super) fn originate(&mut self, by: InterfaceId, frame: &[u8]) {
        let sent = self.transmit(by, frame).is_ok();
        self.accounting.counters.generated.add(sent.into());
    }
}
