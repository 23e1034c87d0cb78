//! `[control]`, `[metrics]` and `[log]`: how the router is operated and watched.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;
use serde::de::value::{Error as WordError, StrDeserializer};

use super::{Config, Problem};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Control {
    /// As written: see [`Config::resolve`].
    pub socket: Option<PathBuf>,
}

impl Control {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let names_a_file = self.socket.as_ref().is_none_or(|path| path.file_name().is_some());
        Problem::unless(names_a_file, "control.socket", "give the path of the socket to create")
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Metrics {
    pub listen: SocketAddr,
}

impl Metrics {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let unicast = !self.listen.ip().is_multicast();
        Problem::unless(unicast, "metrics.listen", "TCP cannot listen on a multicast address")
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

/// The least important messages that are shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    #[serde(alias = "warning")]
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl std::str::FromStr for LogLevel {
    type Err = WordError;

    fn from_str(word: &str) -> Result<LogLevel, WordError> {
        LogLevel::deserialize(StrDeserializer::new(&word.to_ascii_lowercase()))
    }
}

impl std::str::FromStr for LogFormat {
    type Err = WordError;

    fn from_str(word: &str) -> Result<LogFormat, WordError> {
        LogFormat::deserialize(StrDeserializer::new(&word.to_ascii_lowercase()))
    }
}
