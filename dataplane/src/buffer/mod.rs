//! Packet buffers: the move-only handle, bursts of them, and the pool behind them.

pub(crate) mod burst;
mod packet;
mod pool;

pub use crate::pages::PageKind;
pub use burst::{BURST, Burst};
pub(crate) use packet::Descriptor;
pub use packet::{HEADROOM, Packet};
pub use pool::{Cache, Pool};
