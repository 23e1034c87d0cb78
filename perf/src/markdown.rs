//! Markdown in which users' text stays text.

use catenet_dataplane::{TextTable, printable};

/// The first column is set left and the others right.
pub(crate) fn markdown_table(table: &TextTable) -> String {
    let line = |row: &[String]| {
        let row: Vec<String> = row.iter().map(|cell| markdown_text(cell)).collect();
        format!("| {} |\n", row.join(" | "))
    };
    let rule = " ---: |".repeat(table.headings().len().saturating_sub(1));
    let rows: String = table.rows().iter().map(|row| line(row)).collect();
    format!("{}| --- |{rule}\n{rows}", line(table.headings()))
}

/// Escapes what Markdown, or a forge's mentions and links, would act on.
pub(crate) fn markdown_text(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in printable(text).chars() {
        if "\\`*_[]<>|#&~!$@:".contains(character) {
            safe.push('\\');
        }
        safe.push(character);
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markdown_cells_hold_no_markup() {
        let mut table = TextTable::of_figures(["name", "n"]);
        table.add(["a|<b>[c](d)", "1"]);
        let expected = "| name | n |\n| --- | ---: |\n| a\\|\\<b\\>\\[c\\](d) | 1 |\n";
        assert_eq!(markdown_table(&table), expected);
    }
}
