//! Configuration sections.

use serde::Deserialize;

use super::{Config, Problem};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Control {
    pub(crate) socket: Option<std::path::PathBuf>,
}

impl Control {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Metrics {}

impl Metrics {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {}

impl Log {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}
