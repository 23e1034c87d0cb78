//! kernel_mirror

pub(crate) struct Service;

impl Service {
    pub(crate) fn start(
        _: &crate::Config,
        _: std::sync::Arc<parking_lot::Mutex<crate::routing::Routing>>,
    ) -> Result<Service, String> {
        Ok(Service)
    }

    pub(crate) fn reconfigure(&mut self, _: &crate::Config) -> Result<(), String> {
        Ok(())
    }
}
