//! The logging flags that every command takes.

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn start(_: &Args) {}
