//! The control socket: its protocol, its replies and the client's end.

mod client;
pub(super) mod protocol;
mod reply;
pub(super) mod socket;

use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::Socket;

pub use client::Client;
pub use protocol::{Capture, Error, Ping, Request, RouteAction, Watch};
pub(super) use reply::Reply;

/// Whether the peer sends something or hangs up within `time`. A signal cuts the wait short.
fn readable(socket: &Socket, time: Duration) -> bool {
    let timeout = Timespec::try_from(time).ok();
    poll(&mut [PollFd::new(socket, PollFlags::IN)], timeout.as_ref()).is_ok_and(|ready| ready > 0)
}
