//! A comparison for a terminal or a pull request.

use std::fmt;

use catenet_dataplane::TextTable;
use catenet_dataplane::printable;

use super::{Comparison, Verdict};
use crate::markdown::{markdown_table, markdown_text};

impl Comparison {
    pub fn markdown(&self) -> String {
        let list: String =
            self.heading().map(|line| format!("- {}\n", markdown_text(&line))).collect();
        format!("**{}**\n\n{list}\n{}", self.summary(), markdown_table(&self.table()))
    }

    fn heading(&self) -> impl Iterator<Item = String> {
        let warnings = self.warnings.iter().map(|warning| format!("warning: {warning}"));
        [format!("old: {}", self.old), format!("new: {}", self.new)].into_iter().chain(warnings)
    }

    fn summary(&self) -> String {
        let (slower, faster) = (self.count(Verdict::Slower), self.count(Verdict::Faster));
        let end = if self.complete { "" } else { " (interrupted)" };
        format!("{slower} slower and {faster} faster, of {} judged{end}", self.judged())
    }

    fn table(&self) -> TextTable {
        let samples = if self.interleaved { "rounds" } else { "samples" };
        let headings = ["benchmark", "old", "new", "unit", "change", "detectable", samples];
        let mut table = TextTable::of_figures(headings.into_iter().chain(["verdict"]));
        let cell = |value: Option<f64>, show: fn(f64) -> String| value.map_or("-".to_owned(), show);
        for row in &self.benchmarks {
            table.add([
                row.name.clone(),
                cell(row.old, |rate| format!("{rate:.2}")),
                cell(row.new, |rate| format!("{rate:.2}")),
                row.unit.clone(),
                cell(row.judgement.change_percent, |percent| format!("{percent:+.1}%")),
                cell(row.judgement.detectable_percent, |percent| format!("{percent:.1}%")),
                row.samples.to_string(),
                row.judgement.verdict.words().to_owned(),
            ]);
        }
        table
    }
}

impl Verdict {
    fn words(self) -> &'static str {
        match self {
            Verdict::Slower => "SLOWER",
            Verdict::Faster => "faster",
            Verdict::WithinNoise => "within noise",
            Verdict::TooFewSamples => "too few samples",
            Verdict::Added => "added",
            Verdict::Removed => "removed",
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in self.heading() {
            writeln!(out, "{}", printable(&line))?;
        }
        write!(out, "\n{}\n{}", self.table(), self.summary())
    }
}
