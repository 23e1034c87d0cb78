//! The one error type for files: which file, where in it, and why.

use std::fmt;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Whole,
    /// Counted from 1.
    Line(u64),
    /// In bytes from the start, after decompression.
    Offset(u64),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct InputError {
    pub path: PathBuf,
    pub place: Place,
    pub cause: String,
}

impl InputError {
    pub fn new(path: &Path, place: Place, cause: impl fmt::Display) -> InputError {
        InputError { path: path.to_owned(), place, cause: cause.to_string() }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = self.path.to_string_lossy().replace(char::is_control, "\u{fffd}");
        match self.place {
            Place::Whole => write!(out, "{path}: {}", self.cause),
            Place::Line(line) => write!(out, "{path}: line {line}: {}", self.cause),
            Place::Offset(offset) => write!(out, "{path}: offset {offset}: {}", self.cause),
        }
    }
}

/// A user's text made fit for a message: in quotes, control characters escaped, and short.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
