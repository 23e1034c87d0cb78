//! An open af_xdp port, for ordinary threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use socket2::Socket;

use super::attach::Attachment;
use super::program::Program;
use super::tags::Tags;
use super::umem::{Mode, Umem, statistics};
use super::{check_mtu, queues_of, wants_multi_buffer};
use crate::port::kernel::netdev_guard::{NetdevGuard, leave_to_guard};
use crate::port::{Device, DeviceDrops, NetdevState, OpenError, ReceiveFilter};

pub(super) struct XdpDevice {
    pub(super) attachment: Attachment,
    pub(super) program: Program,
    /// One for each receive queue.
    pub(super) sockets: Vec<Arc<Umem>>,
    pub(super) control_sockets: Vec<Arc<Socket>>,
    pub(super) mode: Mode,
    /// Frames that the device would not send.
    pub(super) refused: Arc<AtomicU64>,
    /// Frames that Linux dropped and no socket accounts for.
    pub(super) unexplained: AtomicU64,
    pub(super) has_told_of_unserved: AtomicBool,
    pub(super) tags: Tags,
    pub(super) guard: NetdevGuard,
}

impl XdpDevice {
    /// Why the sockets no longer suit the device.
    fn misfit(&self, mtu: u32) -> Option<String> {
        let mut ethtool = self.guard.ethtool()?;
        self.tags.hold(&mut ethtool);
        let queues = queues_of(&self.guard.current()?, &mut ethtool).receive;
        if queues > self.sockets.len() {
            return Some(format!("now has {queues} receive queues"));
        }
        if self.program.unserved() > 0 && !self.has_told_of_unserved.swap(true, Relaxed) {
            log::warn!(
                "{} receives on queues that it does not report, whose frames are lost as \
                 `rx_missed`; use af_packet",
                ethtool.device
            );
        }
        let was = self.guard.netdev.mtu;
        let may_be_native = self.attachment.is_held_back_by_mtu && mtu < was;
        let other_mode = mtu != was && wants_multi_buffer(mtu) != self.mode.multi_buffer;
        (may_be_native || other_mode).then(|| format!("now has MTU {mtu}"))
    }
}

impl Device for XdpDevice {
    leave_to_guard!();

    fn link_up(&self) -> bool {
        self.guard.link_up()
    }

    fn drops(&self) -> DeviceDrops {
        let (mut drops, dropped) = self.guard.losses();
        let mut explained = self.program.unserved();
        drops.rx_missed += explained;
        drops.tx_errors += self.refused.load(Relaxed);
        let sockets = self.sockets.iter().map(|umem| &umem.socket).chain(&self.control_sockets);
        for counts in sockets.filter_map(|socket| statistics(socket).ok()) {
            drops.rx_missed += counts.rx_ring_full;
            drops.rx_no_buffer += counts.rx_dropped;
            drops.rx_errors += counts.rx_invalid_descs;
            drops.tx_errors += counts.tx_invalid_descs;
            explained += counts.rx_ring_full + counts.rx_dropped;
        }
        // Some drivers count the sockets' losses among their own, and none may count twice.
        let rest = dropped.saturating_sub(explained);
        drops.rx_missed += self.unexplained.fetch_max(rest, Relaxed).max(rest);
        drops
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        self.guard.set_mtu(mtu).and_then(|()| check_mtu(mtu, self.mode))
    }

    fn set_receive_filter(&self, filter: &ReceiveFilter) -> Result<(), OpenError> {
        self.guard.set_receive_filter(filter)?;
        if filter.vlans.is_empty() { Ok(()) } else { self.tags.check_vlans() }
    }

    fn follow_netdev(&self) -> Option<NetdevState> {
        let mut state = self.guard.follow_netdev()?;
        state.reopen = state.reopen.or_else(|| self.misfit(state.mtu));
        Some(state)
    }
}

impl Drop for XdpDevice {
    fn drop(&mut self) {
        if let Some(mut ethtool) = self.guard.ethtool() {
            self.tags.restore(&mut ethtool);
            self.attachment.restore(&mut ethtool);
        }
    }
}
