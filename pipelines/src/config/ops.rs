//! `[control]`, `[metrics]` and `[log]`: how the router is operated and watched.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::{Config, Problem};
use crate::ops::logging::{Format, Level};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Control {
    /// As written: see [`Config::resolve`].
    pub(crate) socket: Option<PathBuf>,
}

impl Control {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let names_a_file = self.socket.as_ref().is_none_or(|path| path.file_name().is_some());
        Problem::unless(names_a_file, "control.socket", "give the path of the socket to create")
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Metrics {
    pub(crate) listen: SocketAddr,
}

impl Metrics {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let unicast = !self.listen.ip().is_multicast();
        Problem::unless(unicast, "metrics.listen", "TCP cannot listen on a multicast address")
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
    pub(crate) level: Level,
    pub(crate) format: Format,
}
