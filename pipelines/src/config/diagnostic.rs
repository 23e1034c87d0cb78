//! Configuration errors, shown with their file, line and cause.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

/// The most of a line that an error quotes.
const QUOTED_CHARS: usize = 160;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    pub(crate) fn new(cause: impl Display) -> ConfigError {
        ConfigError(cause.to_string())
    }

    pub(super) fn at(path: &Path, text: &str, span: Option<Range<usize>>, cause: &str) -> Self {
        let (path, cause) = (path.display(), blank_controls(cause));
        let Some(span) = span.filter(|span| text.is_char_boundary(span.start)) else {
            return ConfigError(format!("{path}: {cause}"));
        };
        let (before, after) = text.split_at(span.start);
        let line = before.matches('\n').count() + 1;
        let left = before.rsplit('\n').next().unwrap_or_default();
        let right = after.lines().next().unwrap_or_default();
        let column = left.chars().count();
        let mut message = format!("{path}:{line}:{}: {cause}", column + 1);
        if column < QUOTED_CHARS {
            let quoted: String = left.chars().chain(right.chars()).take(QUOTED_CHARS).collect();
            let marks = "^".repeat(span.len().min(right.len()).clamp(1, QUOTED_CHARS - column));
            message += &format!("\n  | {}\n  | {:column$}{marks}", blank_controls(&quoted), "");
        }
        ConfigError(message)
    }
}

/// The file's own text must not drive the terminal, nor shift the marks under it.
fn blank_controls(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// A value that parses but cannot work.
#[derive(Debug)]
pub(crate) struct Problem {
    /// Keys and array positions joined by dots, such as `port.2.mtu`.
    pub(super) key: String,
    pub(super) message: String,
}

impl Problem {
    pub(crate) fn at(key: impl Display, message: impl Display) -> Problem {
        Problem { key: key.to_string(), message: message.to_string() }
    }

    /// An error unless `holds`.
    pub(crate) fn unless(
        holds: bool,
        key: impl Display,
        message: impl Display,
    ) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Problem::at(key, message)) }
    }
}
