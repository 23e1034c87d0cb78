//! Aligned columns for a terminal, in which users' text stays text.

use std::fmt;

use crate::printable;

/// One very long cell must not widen every row.
const WIDEST: usize = 200;

pub struct TextTable {
    /// The headings, then the rows.
    lines: Vec<Vec<String>>,
    set_right: Vec<bool>,
}

impl TextTable {
    /// A heading that starts with `>` is of a column that is set right.
    pub fn new(headings: &[&str]) -> TextTable {
        let set_right = headings.iter().map(|heading| heading.starts_with('>')).collect();
        let headings = cells(headings.iter().map(|heading| heading.trim_start_matches('>')));
        TextTable { lines: vec![headings], set_right }
    }

    /// A column of names that is set left, and columns of figures that are set right.
    pub fn of_figures(headings: impl IntoIterator<Item = impl AsRef<str>>) -> TextTable {
        let headings = cells(headings);
        let set_right = (0..headings.len()).map(|column| column > 0).collect();
        TextTable { lines: vec![headings], set_right }
    }

    /// The row may be shorter than the headings.
    pub fn add(&mut self, row: impl IntoIterator<Item = impl AsRef<str>>) {
        let mut row = cells(row);
        row.resize(self.set_right.len(), String::new());
        self.lines.push(row);
    }

    pub fn headings(&self) -> &[String] {
        &self.lines[0]
    }

    pub fn rows(&self) -> &[Vec<String>] {
        &self.lines[1..]
    }

    pub fn is_empty(&self) -> bool {
        self.rows().is_empty()
    }
}

fn cells(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    texts.into_iter().map(|text| printable(text.as_ref())).collect()
}

impl fmt::Display for TextTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let lengths = self.lines.iter().map(|line| line[column].chars().count());
            lengths.max().unwrap_or(0).min(WIDEST)
        };
        let widths: Vec<usize> = (0..self.set_right.len()).map(width).collect();
        for line in &self.lines {
            let columns = line.iter().zip(&widths).zip(&self.set_right);
            let padded = columns.map(|((cell, &width), &right)| {
                if right { format!("{cell:>width$}  ") } else { format!("{cell:width$}  ") }
            });
            writeln!(out, "{}", padded.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_and_escapes_are_spelled_out() {
        let mut table = TextTable::of_figures(["name", "n"]);
        table.add(["\x1b[2J", "100"]);
        table.add(["b"]);
        assert_eq!(table.to_string(), "name         n\n\\u{1b}[2J  100\nb\n");
    }
}
