//! The TOML text of a configuration, with the position of each key kept for errors.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;

use serde::Deserialize;
use serde::de::value::{SeqAccessDeserializer, StrDeserializer};
use serde::de::{self, Deserializer, SeqAccess, Visitor};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::diagnostic::{ConfigError, Problem};
use super::slips::{bare_value, pasting_fault, with_suggestion, wrong_brackets};

/// Keys whose value is one of a few words, in which case does not matter.
const KEYWORD_KEYS: &[&str] = &[
    "driver",
    "link",
    "framing",
    "kind",
    "idle",
    "role",
    "version",
    "import",
    "export",
    "level",
    "format",
    "mode",
    "simd",
    "track",
    "preference",
    "lacp",
    "lacp_rate",
    "hash",
];

pub(super) struct Document<'a> {
    text: &'a str,
    path: &'a Path,
    root: Spanned<DeTable<'a>>,
}

impl<'a> Document<'a> {
    pub(super) fn parse(text: &'a str, path: &'a Path) -> Result<Document<'a>, ConfigError> {
        let mut root = DeTable::parse(text).map_err(|error| {
            let at = error.span().map(|span| span.start);
            let slip = at.and_then(|at| pasting_fault(text, at).or_else(|| bare_value(text, at)));
            ConfigError::at(path, text, error.span(), slip.as_deref().unwrap_or(error.message()))
        })?;
        lower_case_table(root.get_mut()).map_err(|repeated| {
            ConfigError::at(path, text, Some(repeated), "this key is given twice")
        })?;
        Ok(Document { text, path, root })
    }

    pub(super) fn deserialize<T: Deserialize<'a>>(&self) -> Result<T, ConfigError> {
        T::deserialize(toml::de::Deserializer::from(self.root.clone())).map_err(|error| {
            let (text, message) = (self.text, error.message());
            let slip = error.span().and_then(|span| {
                wrong_brackets(text, span.start, message).or_else(|| bare_value(text, span.start))
            });
            let cause = slip.unwrap_or_else(|| with_suggestion(message));
            ConfigError::at(self.path, text, error.span(), &cause)
        })
    }

    /// Points at the problem's key, or at the nearest table around it that the file has.
    pub(super) fn locate(&self, problem: Problem) -> ConfigError {
        let mut steps = problem.key.split('.');
        let mut found = steps.next().and_then(|key| self.root.get_ref().get(key));
        for step in steps {
            let inner = found.and_then(|value| match value.get_ref() {
                DeValue::Table(table) => table.get(step),
                DeValue::Array(array) => array.get(step.parse::<usize>().ok()?),
                _ => None,
            });
            let Some(inner) = inner else { break };
            found = Some(inner);
        }
        ConfigError::at(self.path, self.text, found.map(Spanned::span), &problem.message)
    }
}

/// Fails with the position of a key that differs from another only in case.
fn lower_case_table(table: &mut DeTable<'_>) -> Result<(), std::ops::Range<usize>> {
    for (mut key, mut value) in std::mem::take(table) {
        key.get_mut().to_mut().make_ascii_lowercase();
        lower_case_value(value.get_mut(), KEYWORD_KEYS.contains(&key.get_ref().as_ref()))?;
        let position = key.span();
        if table.insert(key, value).is_some() {
            return Err(position);
        }
    }
    Ok(())
}

fn lower_case_value(value: &mut DeValue<'_>, keyword: bool) -> Result<(), std::ops::Range<usize>> {
    match value {
        DeValue::Table(table) => lower_case_table(table)?,
        DeValue::Array(array) => {
            array.iter_mut().try_for_each(|item| lower_case_value(item.get_mut(), false))?;
        }
        DeValue::String(word) if keyword => word.to_mut().make_ascii_lowercase(),
        _ => {}
    }
    Ok(())
}

/// Reads a string or a list. Unlike an untagged enum it keeps the item's own error message.
pub(crate) fn one_or_many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    struct Either<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
        type Value = Vec<T>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("a string or a list")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            Ok(vec![T::deserialize(StrDeserializer::new(text))?])
        }

        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(items))
        }
    }

    from.deserialize_any(Either(PhantomData))
}
