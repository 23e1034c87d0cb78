//! `[kernel]`: mirroring one of Linux's routing tables.

use catenet_control::rib::Source;
use serde::Deserialize;

use super::{Config, Problem};

const MAIN_TABLE: u32 = 254;
const LOCAL_TABLE: u32 = 255;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Kernel {
    pub(crate) table: u32,
    pub(crate) preference: u8,
}

impl Default for Kernel {
    fn default() -> Kernel {
        Kernel { table: MAIN_TABLE, preference: Source::Kernel.default_preference() }
    }
}

impl Kernel {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let message = "tables 0 and 255 hold no routes to forward by; the main table is 254";
        Problem::unless(![0, LOCAL_TABLE].contains(&self.table), "kernel.table", message)
    }
}
