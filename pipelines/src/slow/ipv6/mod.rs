//! IPv6 in the slow core: input, extension headers, forwarding, local delivery and the host taps.

mod extension;
mod forward;
mod host_tap;
mod input;
mod local;

pub(super) use forward::redirect_forwarded;
pub(super) use host_tap::send_for_kernel;
pub(super) use input::Ipv6Input;
