//! A temporary directory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Removed with its contents on drop.
pub(crate) struct Dir(tempfile::TempDir);

impl Dir {
    pub(crate) fn new() -> Dir {
        Dir(tempfile::Builder::new().prefix("catenet-").tempdir().unwrap())
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn join(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.join(name);
        fs::write(&path, contents).unwrap();
        path
    }

    /// The file as text; empty if it does not exist yet.
    pub(crate) fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.join(name)).unwrap_or_default()).into_owned()
    }

    /// The program under test, with this as its working directory.
    pub(crate) fn catenet(&self, args: &[&str]) -> Command {
        let mut command = super::catenet(args);
        command.current_dir(self.path());
        command
    }
}
