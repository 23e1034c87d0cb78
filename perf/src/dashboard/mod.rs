//! A history as one HTML file that needs nothing else.

mod data;

use std::fmt;

use catenet_dataplane::TextTable;
use catenet_dataplane::printable;
use serde::Serialize;

use crate::history::History;

const PAGE: &str = include_str!("../../assets/dashboard.html");
const STYLE: &str = concat!(
    include_str!("../../assets/uplot/uPlot.min.css"),
    include_str!("../../assets/dashboard.css"),
);
const SCRIPT: &str = concat!(
    "/* uPlot: ",
    include_str!("../../assets/uplot/LICENSE"),
    "*/\n",
    include_str!("../../assets/uplot/uPlot.iife.min.js"),
    include_str!("../../assets/charts.js"),
    include_str!("../../assets/dashboard.js"),
);

/// The page, and for scripts and terminals what stands at its top.
#[derive(Serialize)]
pub struct Dashboard {
    #[serde(skip)]
    pub html: String,
    runs: usize,
    skipped: Vec<String>,
    regressions: Vec<Regression>,
}

#[derive(Serialize)]
struct Regression {
    machine: String,
    benchmark: String,
    change_percent: f64,
    confirmed: bool,
    /// Commits; or times, for runs that have none.
    last_good: String,
    first_slow: String,
    subject: String,
}

impl Dashboard {
    /// `None` if the history has no runs.
    pub fn of(history: &History) -> Option<Dashboard> {
        history.runs.first()?;
        let page = data::Page::of(history);
        let json = serde_json::to_string(&page).expect("the page's maps have no keys but names");
        // Inside a script element only a "<" can end the data. It goes in last, so that no
        // placeholder is looked for in users' text.
        let html = PAGE.replacen("{{style}}", STYLE, 1).replacen("{{script}}", SCRIPT, 1);
        let html = html.replacen("{{data}}", &json.replace('<', "\\u003c"), 1);
        let regressions = page.setups.iter().flat_map(regressions).collect();
        Some(Dashboard { html, runs: history.runs.len(), skipped: page.skipped, regressions })
    }
}

fn regressions(setup: &data::Setup) -> Vec<Regression> {
    let mut found = Vec::new();
    for trend in setup.trends.iter().filter(|trend| trend.current) {
        for shift in trend.shifts.iter().filter(|shift| shift.regressed) {
            let (good, slow) = (&setup.runs[shift.previous_run], &setup.runs[shift.run]);
            found.push(Regression {
                machine: setup.label.clone(),
                benchmark: trend.name.clone(),
                change_percent: (shift.after / shift.before - 1.0) * 100.0,
                confirmed: shift.confirmed,
                last_good: good.name(),
                first_slow: slow.name(),
                subject: slow.subject.clone(),
            });
        }
    }
    found
}

impl fmt::Display for Dashboard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (skipped, regressions) = (self.skipped.len(), self.regressions.len());
        writeln!(out, "runs: {}, skipped: {skipped}, regressions: {regressions}", self.runs)?;
        for group in self.regressions.chunk_by(|a, b| a.machine == b.machine) {
            let mut table =
                TextTable::of_figures(["benchmark", "change", "last good", "first slow", ""]);
            for found in group {
                let doubt = if found.confirmed { "" } else { " unconfirmed" };
                let change = format!("{:+.1}%{doubt}", found.change_percent);
                let Regression { benchmark, last_good, first_slow, subject, .. } = found;
                table.add([benchmark, &change, last_good, first_slow, subject]);
            }
            write!(out, "\n{}\n{table}", printable(&group[0].machine))?;
        }
        Ok(())
    }
}
