//! EGP on the slow core.

use catenet_dataplane::wire::ipv4::Datagram;
use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::Context;
use crate::Config;

pub(super) struct Adapter;

#[derive(serde::Serialize)]
pub(crate) struct Status;

impl Adapter {
    pub(super) fn new(_: &Config, _: Time) -> Adapter {
        Adapter
    }

    pub(super) fn is_enabled(&self) -> bool {
        false
    }

    pub(super) fn receive(
        &mut self,
        _: &mut Context,
        _: InterfaceId,
        _: Datagram,
    ) -> Result<(), DropReason> {
        Err(DropReason::BadEgp)
    }

    pub(super) fn tick(&mut self, _: &mut Context) {}

    pub(super) fn next_deadline(&self) -> Time {
        Time::NEVER
    }

    pub(super) fn link_changed(&mut self, _: &mut Context, _: InterfaceId, _: bool) {}

    pub(super) fn reconfigure(&mut self, _: &mut Context) {}

    pub(super) fn shutdown(&mut self, _: &mut Context) {}

    pub(super) fn status(&self, _: Time) -> Status {
        Status
    }
}
