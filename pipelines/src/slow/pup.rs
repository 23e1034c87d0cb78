//! Pup on the slow core.

use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::{Context, Fate};
use crate::Config;

pub(super) struct Adapter;

#[derive(serde::Serialize)]
pub(crate) struct Status;

impl Adapter {
    pub(super) fn new(_: &Config, _: Time) -> Adapter {
        Adapter
    }

    pub(super) fn receive(
        &mut self,
        _: &mut Context,
        _: InterfaceId,
        _: &[u8],
    ) -> Result<Fate, DropReason> {
        Err(DropReason::PupDisabled)
    }

    pub(super) fn tick(&mut self, _: &mut Context) {}

    pub(super) fn next_deadline(&self) -> Time {
        Time::NEVER
    }

    pub(super) fn link_changed(&mut self, _: &mut Context, _: InterfaceId, _: bool) {}

    pub(super) fn reconfigure(&mut self, _: &mut Context) {}

    pub(super) fn status(&self, _: Time) -> Status {
        Status
    }
}
