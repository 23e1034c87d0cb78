//! How the router's own frames get into a full transmit queue that other workers keep filling.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::config::PORT_IDS;

const CLEAR: u8 = 0;
/// A frame of the router's own was refused. The device may have other reasons than lack of room.
const WAITING: u8 = 1;
/// Transit traffic was refused as well, and now gives way.
const YIELDING: u8 = 2;

/// A state for each port, which all workers read and which changes only when a device refuses.
pub(crate) struct Congestion([AtomicU8; PORT_IDS]);

impl Default for Congestion {
    fn default() -> Congestion {
        Congestion([const { AtomicU8::new(CLEAR) }; PORT_IDS])
    }
}

impl Congestion {
    #[inline(always)]
    pub(super) fn transit_yields(&self, port: usize) -> bool {
        self.0[port % PORT_IDS].load(Relaxed) == YIELDING
    }

    pub(super) fn transit_refused(&self, port: usize) {
        self.advance(port, WAITING, YIELDING);
    }

    pub(super) fn set_waiting(&self, port: usize, is_waiting: bool) {
        if is_waiting {
            self.advance(port, CLEAR, WAITING);
        } else if self.0[port].load(Relaxed) != CLEAR {
            self.0[port].store(CLEAR, Relaxed);
        }
    }

    fn advance(&self, port: usize, from: u8, to: u8) {
        let _ = self.0[port].fetch_update(Relaxed, Relaxed, |state| (state == from).then_some(to));
    }
}
