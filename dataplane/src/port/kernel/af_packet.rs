use crate::port::{OpenError, Port, Request};
pub fn open(_: Request) -> Result<Port, OpenError> {
    Err(OpenError::new("this driver is not written yet", "use another"))
}
