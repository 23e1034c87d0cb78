//! `[pup]`, and a port's `pup` key.

use serde::Deserialize;

use super::{Config, Problem};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pup {}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PortAddress {
    pub(crate) network: u8,
    pub(crate) host: u8,
}

pub(super) fn check(_config: &Config) -> Result<(), Problem> {
    Ok(())
}
