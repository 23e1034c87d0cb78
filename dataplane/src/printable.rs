//! Users' and peers' text, made safe to show.

/// Spells out whatever could start a new line, drive a terminal or reorder what it shows.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let steers = matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || steers { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe
}

#[test]
fn only_what_steers_a_terminal_is_spelled_out() {
    assert_eq!(printable("lån \"a\\b\""), "lån \"a\\b\"");
    assert_eq!(printable("a\n\x1b[2J\u{2028}\u{202e}"), r"a\n\u{1b}[2J\u{2028}\u{202e}");
}
