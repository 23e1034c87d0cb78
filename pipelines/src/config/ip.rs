//! Configuration sections.

use serde::Deserialize;

use super::{Config, Problem};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ip {}

impl Ip {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Icmp {}

impl Icmp {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Arp {}

impl Arp {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reassembly {}

impl Reassembly {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        Ok(())
    }
}
