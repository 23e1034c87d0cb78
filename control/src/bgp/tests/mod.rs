mod commands;
mod export;
mod multiprotocol;
mod relay;
mod selection;
mod sessions;

use super::testing::*;
use super::wire::Kind;
use super::*;
