use crate::port::{OpenError, Port, Request};
use std::net::SocketAddr;
pub fn open(_: Request, _listen: SocketAddr, _peer: SocketAddr) -> Result<Port, OpenError> {
    Err(OpenError::new("this driver is not written yet", "use another"))
}
