//! From a package to a running router: the host's checks and set-up, the unit, and the reference.

mod doctor;
mod doctor_netdevs;
mod host_setup;
mod package;
mod placement;
mod reference;
mod server;
mod service;
mod start_up;

use std::path::{Path, PathBuf};

fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

fn port(name: &str, driver: &str, device: &str) -> String {
    format!("[[port]]\nname = '{name}'\ndriver = '{driver}'\ndevice = '{device}'\n")
}
