//! Tables for a terminal and for Markdown, in which users' text stays text.

use std::fmt;

use catenet_dataplane::printable;

/// The first column is set left and the others right. A row may be shorter than the headings.
pub(crate) struct TextTable {
    headings: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl TextTable {
    pub(crate) fn new(headings: impl IntoIterator<Item = impl AsRef<str>>) -> TextTable {
        TextTable { headings: cells(headings), rows: Vec::new() }
    }

    pub(crate) fn add(&mut self, row: impl IntoIterator<Item = impl AsRef<str>>) {
        let mut row = cells(row);
        row.resize(self.headings.len(), String::new());
        self.rows.push(row);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub(crate) fn markdown(&self) -> String {
        let line = |row: &Vec<String>| {
            let row: Vec<String> = row.iter().map(|cell| markdown_text(cell)).collect();
            format!("| {} |\n", row.join(" | "))
        };
        let rule = " ---: |".repeat(self.headings.len().saturating_sub(1));
        let rows: String = self.rows.iter().map(line).collect();
        format!("{}| --- |{rule}\n{rows}", line(&self.headings))
    }
}

fn cells(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    texts.into_iter().map(|text| printable(text.as_ref())).collect()
}

impl fmt::Display for TextTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // One very long name must not widen every row.
        const WIDEST: usize = 80;
        let lines = || [&self.headings].into_iter().chain(&self.rows);
        let width = |column: usize| lines().map(|row| row[column].chars().count()).max();
        let widths: Vec<usize> =
            (0..self.headings.len()).map(|column| width(column).unwrap_or(0).min(WIDEST)).collect();
        for row in lines() {
            let padded = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
                if column == 0 { format!("{cell:<width$}") } else { format!("  {cell:>width$}") }
            });
            writeln!(out, "{}", padded.collect::<String>().trim_end())?;
        }
        Ok(())
    }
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
    fn columns_line_up_and_escapes_are_spelled_out() {
        let mut table = TextTable::new(["name", "n"]);
        table.add(["\x1b[2J", "100"]);
        table.add(["b"]);
        assert_eq!(table.to_string(), "name         n\n\\u{1b}[2J  100\nb\n");
    }

    #[test]
    fn markdown_cells_hold_no_markup() {
        let mut table = TextTable::new(["name", "n"]);
        table.add(["a|<b>[c](d)", "1"]);
        let expected = "| name | n |\n| --- | ---: |\n| a\\|\\<b\\>\\[c\\](d) | 1 |\n";
        assert_eq!(table.markdown(), expected);
    }
}
