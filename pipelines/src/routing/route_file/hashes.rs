//! A `#` that may not start a comment: a spreadsheet's error value, or a name such as `#1 Berlin`.

use catenet_dataplane::input::quoted;

/// As Excel, LibreOffice and Google Sheets write them, in English and the commonest translations.
#[rustfmt::skip]
const ERROR_VALUES: &[&str] = &[
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#DIV/0!", "#NULL!", "#SPILL!", "#CALC!",
    "#ERROR!", "#NV", "#BEZUG!", "#WERT!", "#N/D", "#N/B", "#VALEUR!", "#NOM?", "#¡REF!",
    "#¡VALOR!",
];

fn error_value(text: &str) -> Option<&'static str> {
    let is_whole = |rest: &str| !rest.starts_with(char::is_alphanumeric);
    ERROR_VALUES.iter().copied().find(|value| text.strip_prefix(value).is_some_and(is_whole))
}

/// Refuses text whose comment is in truth a value that a spreadsheet could not work out.
pub(super) fn refuse_error_value(text: &str) -> Result<(), String> {
    match text.find('#').and_then(|at| error_value(&text[at..])) {
        Some(value) => Err(format!("{} is a spreadsheet's error, not a value", quoted(value))),
        None => Ok(()),
    }
}

/// Whether a row that starts like a comment is surely data. `#HQ` and `#7` may be the rows `HQ`
/// and `7`, commented out.
pub(super) fn is_data(row: &str) -> bool {
    let Some(rest) = row.strip_prefix('#') else { return !row.starts_with(['!', '/']) };
    let name = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    let is_numbered = name.len() < rest.len() && !name.starts_with([',', ';', '|', '\t']);
    is_numbered || error_value(row).is_some()
}
