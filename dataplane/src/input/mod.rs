//! Reading what users bring: files that may be compressed, text in any Unicode form, and units.

mod error;
mod source;
mod text;
mod utf16;

pub mod units;

#[cfg(test)]
mod tests;

pub use error::{InputError, Place, quoted};
pub use source::{Input, open};
pub use text::{Line, Lines, MAX_LINE, read_text};
