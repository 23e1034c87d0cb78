//! The pools of packet buffers: which one a port gets, and how large a new one is.

use catenet_dataplane::buffer::{BURST, Pool};

use super::StartError;
use super::ports::frame_len;
use crate::Config;

/// For the packets on their way, beyond those in rings and caches.
const SPARE: usize = 2048;

/// A pool, with what it was made for.
#[derive(Clone)]
pub(super) struct PortPool {
    pub(super) buffers: Pool,
    /// In its name.
    pub(super) number: usize,
    pub(super) frame_len: usize,
    pub(super) node: Option<u32>,
    pub(super) paged: bool,
}

/// A port's claim on a pool.
#[derive(Clone)]
pub(super) struct PoolShare {
    pub(super) pool: PortPool,
    /// Buffers that the port's rings may hold.
    pub(super) in_rings: usize,
    /// The longest frame that the port was opened for.
    pub(super) frame_len: usize,
}

/// What some ports need together.
pub(super) struct PoolNeed {
    pub(super) node: Option<u32>,
    pub(super) paged: bool,
    pub(super) in_rings: usize,
    pub(super) workers: usize,
}

impl PoolNeed {
    /// A pool of `shares` that has the room, since some drivers copy between pools; or a new one.
    pub(super) fn meet(
        &self,
        config: &Config,
        shares: &[PoolShare],
    ) -> Result<PortPool, StartError> {
        let PoolNeed { node, paged, in_rings, workers } = *self;
        let (frame_len, least) = (frame_len(config), in_rings + workers * 2 * Pool::CACHED + SPARE);
        let suits = |pool: &&PortPool| {
            let sharing = shares.iter().filter(|share| share.pool.number == pool.number);
            let claimed: usize = sharing.map(|share| share.in_rings).sum();
            (pool.node == node && pool.paged >= paged && pool.frame_len >= frame_len)
                && pool.buffers.capacity() >= claimed + least
        };
        if let Some(pool) = shares.iter().map(|share| &share.pool).find(suits) {
            return Ok(pool.clone());
        }
        let count = config.buffers.count.unwrap_or(least + workers * BURST * config.ports.len());
        let make = if paged { Pool::paged } else { Pool::new };
        let buffers = make(count, frame_len, node).map_err(|error| {
            StartError::System(format!(
                "cannot map {count} packet buffers: {error}; free memory, or lower `buffers.count`"
            ))
        })?;
        let place = node.map(|node| format!(", NUMA node {node}")).unwrap_or_default();
        log::info!("packet pool: {count} buffers on {}{place}", buffers.page_kind());
        let unused = |number: &usize| shares.iter().all(|share| share.pool.number != *number);
        let number = (0..shares.len()).find(unused).unwrap_or(shares.len());
        Ok(PortPool { buffers, number, frame_len, node, paged })
    }
}
