//! A result as tables, for a terminal or Markdown.

use std::fmt;

use catenet_dataplane::TextTable;
use catenet_dataplane::printable;

use super::{Figure, Latency, Run};
use crate::statistics::{median, relative_spread};

impl Run {
    /// What was measured, and where, a line each.
    pub(crate) fn heading(&self) -> Vec<String> {
        let commit = self.commit.as_ref().map_or(String::new(), |commit| format!(", {commit}"));
        let mut lines = vec![format!("catenet {}{commit}", self.catenet), self.setup()];
        if !self.complete {
            lines.push("The run was interrupted; these are its results so far.".to_owned());
        }
        lines
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = TextTable> {
        let tables =
            [self.rates(), self.stages(), self.latencies(), self.alone(), self.competitors()];
        tables.into_iter().chain([self.figures()]).filter(|table| !table.is_empty())
    }

    fn rates(&self) -> TextTable {
        let lines = ["10 GbE", "25 GbE", "100 GbE"];
        let headings = ["scenario", "workers", "Mpps", "spread", "Gbit/s"].into_iter().chain(lines);
        let mut table = TextTable::of_figures(headings.chain(["cycles"]));
        for scenario in &self.scenarios {
            let mut row = vec![scenario.name.clone(), scenario.workers.to_string()];
            row.extend(rate_and_spread(&scenario.samples));
            row.push(format!("{:.1}", scenario.gbits()));
            let share = |link| format!("{:.0}%", scenario.line_share(link) * 100.0);
            row.extend([10.0, 25.0, 100.0].map(share));
            row.extend(scenario.cycles_per_packet.map(|cycles| format!("{cycles:.1}")));
            table.add(row);
        }
        table
    }

    fn stages(&self) -> TextTable {
        let mut names: Vec<&str> = Vec::new();
        for stage in self.scenarios.iter().flat_map(|scenario| &scenario.stages) {
            if !names.contains(&stage.name.as_str()) {
                names.push(&stage.name);
            }
        }
        let mut table = TextTable::of_figures(["cycles a packet"].iter().chain(&names));
        for scenario in self.scenarios.iter().filter(|scenario| !scenario.stages.is_empty()) {
            let cells = names.iter().map(|name| {
                let stage = scenario.stages.iter().find(|stage| stage.name == *name);
                stage.map_or("-".to_owned(), |stage| format!("{:.1}", stage.cycles))
            });
            table.add([scenario.name.clone()].into_iter().chain(cells));
        }
        table
    }

    fn latencies(&self) -> TextTable {
        let mut table =
            TextTable::of_figures(["latency", "at Mpps"].iter().chain(&Latency::HEADINGS));
        for scenario in &self.scenarios {
            if let Some(latency) = &scenario.latency {
                let load = [scenario.name.clone(), format!("{:.2}", latency.offered_mpps)];
                table.add(load.into_iter().chain(latency.cells()));
            }
        }
        table
    }

    fn alone(&self) -> TextTable {
        let mut table =
            TextTable::of_figures(["kernel", "millions/s", "spread", "of", "times scalar"]);
        for microbenchmark in &self.microbenchmarks {
            let scalar = microbenchmark.variants.iter().find(|variant| variant.name == "scalar");
            for series in microbenchmark.series() {
                let [rate, spread] = rate_and_spread(series.samples);
                let gain = scalar.map(|scalar| format!("{:.2}", series.ratio_to(scalar)));
                let row = [series.name, rate, spread, microbenchmark.counts.clone()];
                table.add(row.into_iter().chain(gain));
            }
        }
        table
    }

    fn competitors(&self) -> TextTable {
        let mut table =
            TextTable::of_figures(["beside", "peer", "millions/s", "spread", "catenet / peer"]);
        for series in self.series() {
            for competitor in series.competitors {
                let [rate, spread] = rate_and_spread(&competitor.samples);
                let ratio = format!("{:.2}", series.ratio_to(competitor));
                table.add([series.name.clone(), competitor.name.clone(), rate, spread, ratio]);
            }
        }
        table
    }

    fn figures(&self) -> TextTable {
        let mut table = TextTable::of_figures(["benchmark", "figure", "value"]);
        let scenarios = self.scenarios.iter().map(|it| (&it.name, &it.figures));
        for (benchmark, figures) in
            scenarios.chain(self.microbenchmarks.iter().map(|it| (&it.name, &it.figures)))
        {
            for Figure { name, value, unit } in figures {
                let decimals = if value.fract() == 0.0 { 0 } else { 2 };
                table.add([benchmark, name, format!("{value:.decimals$} {unit}").trim_end()]);
            }
        }
        table
    }
}

fn rate_and_spread(samples: &[f64]) -> [String; 2] {
    let spread = relative_spread(samples).map(|spread| format!("±{:.1}%", spread * 100.0));
    [format!("{:.2}", median(samples)), spread.unwrap_or_else(|| "-".to_owned())]
}

impl fmt::Display for Run {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for line in self.heading() {
            writeln!(out, "{}", printable(&line))?;
        }
        self.tables().try_for_each(|table| write!(out, "\n{table}"))
    }
}
