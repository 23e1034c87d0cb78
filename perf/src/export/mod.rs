//! Results in the formats of other tools.

#[cfg(test)]
mod tests;

use std::time::{Duration, SystemTime};

use catenet_dataplane::printable;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use serde_json::{Map, Value, json};

use crate::markdown::{markdown_table, markdown_text};
use crate::result::{Latency, Run};
use crate::statistics::{deviation, median, quantile};

/// A row for each benchmark of each run.
pub fn csv(runs: &[Run]) -> String {
    let mut out = String::from(
        "started,commit,subject,machine,benchmark,unit,median,min,max,samples,\
         cycles_per_packet,p50_ns,p90_ns,p99_ns,p99_9_ns,p99_99_ns,max_ns\r\n",
    );
    for run in runs {
        let commit = run.commit.as_ref();
        let (id, subject) = commit.map_or(("", ""), |commit| (&commit.id, &commit.subject));
        let origin = [&run.started_text(), id, subject, &run.setup()].map(csv_text).join(",");
        for series in run.series() {
            let scenario = run.scenarios.iter().find(|scenario| scenario.name == series.name);
            let cycles = scenario.and_then(|scenario| scenario.cycles_per_packet);
            let latency = scenario.and_then(|scenario| scenario.latency.as_ref());
            let mut row = vec![origin.clone(), csv_text(&series.name), csv_text(&series.unit)];
            row.extend([0.5, 0.0, 1.0].map(|share| quantile(series.samples, share).to_string()));
            row.push(series.samples.len().to_string());
            row.push(cycles.map_or(String::new(), |cycles| cycles.to_string()));
            let nanos = latency.map(|latency| latency.percentiles().map(|n| n.to_string()));
            row.extend(nanos.unwrap_or_default());
            out += &(row.join(",") + "\r\n");
        }
    }
    out
}

/// Quotes a cell, and puts an apostrophe before whatever a spreadsheet could take for a formula:
/// also after a semicolon, where spreadsheets of many locales split the line.
fn csv_text(text: &str) -> String {
    let defuse = |piece: &str| {
        let start = piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let guard = if start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
            "'"
        } else {
            ""
        };
        format!("{guard}{}", piece.replace('"', "\"\""))
    };
    format!("\"{}\"", printable(text).split(';').map(defuse).collect::<Vec<_>>().join(";"))
}

pub fn markdown(run: &Run) -> String {
    let heading = run.heading().into_iter().map(|line| format!("- {}\n", markdown_text(&line)));
    heading.chain(run.tables().map(|table| format!("\n{}", markdown_table(&table)))).collect()
}

/// Bencher Metric Format. Its built-in measures are operations a second and nanoseconds.
pub fn bencher(run: &Run) -> String {
    let mut benchmarks = Map::new();
    for series in run.series() {
        let [value, lower, upper] = [0.5, 0.0, 1.0].map(|q| quantile(series.samples, q) * 1e6);
        let throughput = json!({ "value": value, "lower_value": lower, "upper_value": upper });
        benchmarks.insert(series.name, json!({ "throughput": throughput }));
    }
    for (name, latency) in latencies(run) {
        let (value, lower, upper) = (latency.p50_ns, latency.min_ns, latency.p99_ns);
        benchmarks[name]["latency"] =
            json!({ "value": value, "lower_value": lower, "upper_value": upper });
    }
    format!("{:#}\n", Value::Object(benchmarks))
}

/// For github-action-benchmark's `customBiggerIsBetter`.
pub fn github_action_benchmark(run: &Run) -> String {
    let entries = run.series().map(|series| {
        json!({
            "name": series.name,
            "unit": series.unit,
            "value": median(series.samples),
            "range": format!("± {:.3}", deviation(series.samples)),
            "extra": run.setup(),
        })
    });
    format!("{:#}\n", Value::Array(entries.collect()))
}

/// An HdrHistogram interval log in nanoseconds: an interval for each scenario of each run,
/// tagged with the scenario's name.
pub fn hdr_log(runs: &[Run]) -> std::io::Result<String> {
    // Readers expect the column of maxima in milliseconds.
    const NANOS_A_MILLI: f64 = 1e6;
    let base = runs.iter().map(|run| run.started).min().unwrap_or(SystemTime::UNIX_EPOCH);
    let (mut out, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut log = IntervalLogWriterBuilder::new()
        .with_start_time(base)
        .with_base_time(base)
        .with_max_value_divisor(NANOS_A_MILLI)
        .begin_log_with(&mut out, &mut serializer)?;
    for run in runs {
        let start = run.started.duration_since(base).unwrap_or_default();
        for (name, latency) in latencies(run) {
            let Some(histogram) = latency.histogram() else {
                log::warn!("skipped the damaged histogram of {name:?} at {}", run.started_text());
                continue;
            };
            let seconds = latency.count as f64 / (latency.offered_mpps * 1e6);
            let length = Duration::try_from_secs_f64(seconds).unwrap_or_default();
            let tag = printable(name).replace([',', ' '], "_");
            log.write_histogram(&histogram, start, length, Tag::new(&tag))
                .map_err(std::io::Error::other)?;
        }
    }
    Ok(String::from_utf8_lossy(&out).into_owned())
}

fn latencies(run: &Run) -> impl Iterator<Item = (&str, &Latency)> {
    run.scenarios.iter().filter_map(|it| Some((it.name.as_str(), it.latency.as_ref()?)))
}
