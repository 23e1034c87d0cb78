//! Host taps: the twins in Linux of the router's interfaces.

use std::os::fd::RawFd;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::port::OpenError;

use crate::Config;

pub(crate) struct Taps;

impl Taps {
    pub(crate) fn open(_: &Config) -> Result<Taps, OpenError> {
        Ok(Taps)
    }

    pub(crate) fn reconfigure(&mut self, _: &Config) -> Result<(), OpenError> {
        Ok(())
    }

    pub(crate) fn send(&mut self, _: InterfaceId, _frame: &[u8]) -> bool {
        false
    }

    pub(crate) fn receive(&mut self, _: impl FnMut(InterfaceId, &[u8])) {}

    pub(crate) fn set_link(&mut self, _: InterfaceId, _up: bool) {}

    pub(crate) fn readable(&self) -> Vec<RawFd> {
        Vec::new()
    }
}
