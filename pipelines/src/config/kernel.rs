//! Configuration sections.

use serde::Deserialize;

use super::{Config, Problem};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Kernel {}

impl Kernel {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}
