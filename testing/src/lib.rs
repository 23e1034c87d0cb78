//! How the tests of every crate find what they need, or say that they were skipped.
//!
//! Each skip is printed, and added to the file that `CATENET_TEST_SKIPS` names, if any.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::{env, thread};

/// Whether the test can make namespaces. If not, it should return at once.
#[must_use]
pub fn have_root() -> bool {
    let root = fs::metadata("/proc/self").is_ok_and(|own| own.uid() == 0);
    if !root {
        skip("it needs root");
    }
    root
}

/// A file or folder of the real data. Without it the test should return at once.
#[must_use]
pub fn test_data(name: &str) -> Option<PathBuf> {
    let path = env::var_os("CATENET_TEST_DATA").map(|dir| PathBuf::from(dir).join(name));
    let found = path.filter(|path| path.exists());
    if found.is_none() {
        skip(&format!("it needs {name} under $CATENET_TEST_DATA"));
    }
    found
}

/// Notes a lack that CI can provide for, and so fails there.
pub fn skip(why: &str) {
    assert!(env::var_os("CI").is_none(), "{} may not be skipped in CI, but {why}", test_name());
    note(why);
}

/// Notes that the part of a test for an instruction set cannot run, which CI allows.
pub fn skip_for_cpu(instruction_set: &str) {
    note(&format!("this CPU lacks {instruction_set}"));
}

fn test_name() -> String {
    thread::current().name().unwrap_or("a test").to_owned()
}

fn note(why: &str) {
    // One write, so that the lines of parallel tests stay whole.
    let line = format!("{}: {why}\n", test_name());
    if let Some(path) = env::var_os("CATENET_TEST_SKIPS") {
        let list = File::options().create(true).append(true).open(&path);
        let written = list.and_then(|mut list| list.write_all(line.as_bytes()));
        written.unwrap_or_else(|cause| panic!("cannot note a skip in {path:?}: {cause}"));
    }
    // Written directly, because the test runner hides what a passing test prints.
    drop(io::stderr().write_all(format!("skipping {line}").as_bytes()));
}
