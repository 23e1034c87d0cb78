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

/// Puts a type's name in Rust as the writer of a file knows it.
fn in_plain_words(message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.replace("missing field", "missing key");
    };
    let plain = match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number that is not negative",
        "a boolean" => "true or false",
        "a sequence" => "a list in [ ], or a section in [[ ]]",
        _ if expected.starts_with("struct ") => "a table",
        _ => return message.to_owned(),
    };
    let is_bare = expected.starts_with('u') || expected == "a boolean";
    let quoted = is_bare && found.starts_with("invalid type: string");
    format!("{found}, expected {plain}{}", if quoted { ", without quotes" } else { "" })
}

/// What a copy from a web page or a document brings along, where TOML's own complaint misleads.
pub(super) fn pasting_fault(text: &str, at: usize) -> Option<String> {
    let start = text.get(..at)?.rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].lines().next()?;
    if line.starts_with("```") {
        return Some("this line is Markdown, not TOML; remove it".to_owned());
    }
    let outside_text = line.split(['"', '\'', '#']).next()?;
    outside_text.chars().find_map(|c| match c {
        '\u{2018}'..='\u{201f}' => Some(format!("{c} is a typographic quote; use \"")),
        _ if c.is_whitespace() && !c.is_ascii() => {
            Some(format!("U+{:04X} only looks like a space; use a plain one", u32::from(c)))
        }
        _ => None,
    })
}

/// Rewords serde's complaint about an unknown name, and offers the nearest known one.
pub(super) fn with_suggestion(message: &str) -> String {
    let noun = match message.split(" `").next() {
        Some("unknown field") => "key",
        Some("unknown variant") => "value",
        _ => return in_plain_words(message),
    };
    let mut names = message.split('`').skip(1).step_by(2);
    let unknown = names.next().unwrap_or_default();
    let known: Vec<&str> = names.collect();
    let one_slip = |name: &str| strsim::damerau_levenshtein(unknown, name) == 1;
    let likeness = |name: &str| strsim::jaro_winkler(unknown, name) + f64::from(one_slip(name));
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(near) if likeness(near) > 0.75 => {
            format!("unknown {noun} `{unknown}`; did you mean `{near}`?")
        }
        _ => format!("unknown {noun} `{unknown}`; expected one of: {}", known.join(", ")),
    }
}
