//! The Debian package, made of the binary under test and unpacked in a temporary folder.

use std::process::Command;

use super::{assert_says, source};
use crate::common::{CATENET, Dir, Namespace, Run, have_root};

#[test]
fn the_package_holds_a_router_that_starts_as_installed() {
    let dir = Dir::new();
    let mut package = Command::new(source("scripts/package"));
    let deb = package.args(["--binary", CATENET, "--out"]).arg(dir.path()).run().ok();
    let dpkg = |action| Command::new("dpkg-deb").args([action, deb.trim()]).run().ok();
    let (files, fields) = (dpkg("--contents"), dpkg("--field"));
    assert_says(&files, &["sbin/catenet-host-setup", "catenet.service", "catenet/deployment.md"]);
    assert_says(&fields, &[concat!("Version: ", env!("CARGO_PKG_VERSION")), "libc6"]);
    assert!(!files.contains(".wants"), "{files}");
    assert_eq!(fields.contains("librte-mempool-ring"), cfg!(feature = "dpdk"), "{fields}");
    for manual in ["catenet.1.gz", "catenet-route-add.1.gz", "completions/catenet", "_catenet"] {
        assert_eq!(files.contains(manual), cfg!(feature = "manuals"), "{manual} in:\n{files}");
    }
    if !have_root() {
        return;
    }

    Command::new("dpkg-deb").args(["--extract", deb.trim()]).arg(dir.path()).run().ok();
    let config = dir.read("etc/catenet/catenet.toml") + "[control]\nsocket = 'control.sock'\n";
    dir.write("router.toml", config);
    let empty = Namespace::new();
    let installed = |line| {
        let mut command = empty.line(&format!("usr/bin/catenet {line}"));
        command.current_dir(dir.path()).start()
    };
    let mut router = installed("run -c router.toml");
    router.wait_for_output("forwarding");
    assert_says(&installed("show ports --socket control.sock").wait().ok(), &["spare"]);
    router.stop().ok();
}
