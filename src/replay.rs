//! `catenet replay`.

use crate::outcome::{Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn execute(_: Args) -> Outcome {
    Err(Failure::run("this command is not built yet"))
}
