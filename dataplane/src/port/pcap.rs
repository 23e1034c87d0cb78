use crate::capture::LinkType;
use crate::port::{OpenError, Port, Request};
use std::path::Path;
pub fn open(
    _: Request,
    _read: Option<&Path>,
    _write: Option<&Path>,
    _: LinkType,
) -> Result<Port, OpenError> {
    Err(OpenError::new("this driver is not written yet", "use another"))
}
