//! An append-only folder of results.
//!
//! Each run is a file of its own that appears by one rename. A crash leaves no half entry,
//! writers need no lock, and two copies of a history merge by copying, or in git.

mod changes;
mod trends;

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

pub(crate) use changes::RUNS_FOR_A_CHANGE;
pub(crate) use trends::{Shift, Trend, trends};

use crate::result::{ReadError, Run};

pub struct History {
    /// Oldest first.
    pub runs: Vec<Run>,
    /// The entries that could not be read.
    pub skipped: Vec<ReadError>,
}

impl History {
    pub fn open(folder: &Path) -> io::Result<History> {
        let mut paths = Vec::new();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().to_lowercase();
            if !name.starts_with('.') && [".json", ".json.gz"].iter().any(|e| name.ends_with(e)) {
                paths.push(entry.path());
            }
        }
        paths.sort_unstable();
        let entries: Vec<_> = paths.par_iter().map(|path| Run::read(path)).collect();
        let mut history = History { runs: Vec::new(), skipped: Vec::new() };
        for entry in entries {
            match entry {
                Ok(run) => history.runs.push(run),
                Err(error) => history.skipped.push(error),
            }
        }
        history.runs.sort_by_key(|run| run.started);
        Ok(history)
    }

    /// Adds `run` and returns its file. The name follows from the content, so a retried job
    /// records its run once.
    pub fn record(folder: &Path, run: &Run) -> io::Result<PathBuf> {
        let mut json = serde_json::to_vec(run)?;
        json.push(b'\n');
        let time = run.started_text().replace(['-', ':'], "");
        let path = folder.join(format!("{time}-{:016x}.json", fnv1a(&json)));
        fs::create_dir_all(folder)?;
        write_atomically(&path, &json)?;
        Ok(path)
    }
}

/// Replaces the file so that a reader, or a restart after a crash, finds all of it or none.
pub fn write_atomically(path: &Path, content: &[u8]) -> io::Result<()> {
    // A rename would replace a link, a pipe or /dev/stdout instead of writing to it.
    if fs::symlink_metadata(path).is_ok_and(|found| !found.is_file()) {
        return fs::write(path, content);
    }
    let draft = path.with_file_name(format!(".{:016x}.tmp", fastrand::u64(..)));
    let mut file = File::create_new(&draft)?;
    let written = file.write_all(content).and_then(|()| file.sync_all());
    if let Err(error) = written.and_then(|()| fs::rename(&draft, path)) {
        let _ = fs::remove_file(&draft);
        return Err(error);
    }
    File::open(path.with_file_name("."))?.sync_all()
}

/// The standard library's hash may change between releases; file names must not.
pub(crate) fn fnv1a(bytes: &[u8]) -> u64 {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}
