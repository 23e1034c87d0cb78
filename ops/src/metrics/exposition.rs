//! Prometheus's text format, version 0.0.4. The prometheus-client crate writes only OpenMetrics,
//! whose counter names `promtool check metrics` rejects.

use std::fmt::{Display, Write};

pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

#[derive(Default)]
pub(super) struct Exposition(pub(super) String);

/// The samples of one metric.
pub(super) struct Family<'a> {
    out: &'a mut String,
    name: &'a str,
}

impl Exposition {
    /// Names lack their `catenet_`. Those that end in `_total` are counters, the others gauges.
    pub(super) fn family<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        self.declare(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)
    }

    pub(super) fn histogram<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        self.declare(name, "histogram", help)
    }

    pub(super) fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help).sample(&[], value);
    }

    fn declare<'a>(&'a mut self, name: &'a str, kind: &str, help: &str) -> Family<'a> {
        let _ = writeln!(self.0, "# HELP catenet_{name} {help}\n# TYPE catenet_{name} {kind}");
        Family { out: &mut self.0, name }
    }

    /// Several metrics of each of `items`, which the `label` that `name` gives tells apart.
    pub(super) fn each<T>(
        &mut self,
        items: &[T],
        (label, name): (&str, fn(&T) -> String),
        metrics: &[Metric<T>],
    ) {
        for (metric, help, value) in metrics.iter().filter(|_| !items.is_empty()) {
            let mut family = self.family(metric, help);
            items.iter().for_each(|item| family.sample(&[(label, &name(item))], value(item)));
        }
    }
}

/// A name, its help, and how to read it.
pub(super) type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

impl Family<'_> {
    pub(super) fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.line("", labels, value);
    }

    /// One histogram, from each bucket's upper bound and its own count. `beyond` exceed them all.
    pub(super) fn buckets(
        &mut self,
        label: (&str, &str),
        buckets: impl IntoIterator<Item = (f64, u64)>,
        beyond: u64,
        sum: f64,
    ) {
        let mut count = 0;
        for (bound, more) in buckets {
            count += more;
            self.line("_bucket", &[label, ("le", &bound.to_string())], count);
        }
        self.line("_bucket", &[label, ("le", "+Inf")], count + beyond);
        self.line("_sum", &[label], sum);
        self.line("_count", &[label], count + beyond);
    }

    fn line(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let _ = write!(self.out, "catenet_{}{suffix}", self.name);
        for (position, (label, text)) in labels.iter().enumerate() {
            let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            let _ = write!(self.out, "{}{label}=\"{text}\"", if position == 0 { '{' } else { ',' });
        }
        let _ = writeln!(self.out, "{} {value}", if labels.is_empty() { "" } else { "}" });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_cannot_forge_a_sample_and_buckets_accumulate() {
        let mut out = Exposition::default();
        out.family("x_total", "X.").sample(&[("port", "a\"} 1\n\\")], 2);
        out.histogram("y", "Y.").buckets(("core", "w"), [(1.0, 2), (2.5, 3)], 1, 9.5);
        let samples: Vec<_> = out.0.lines().filter(|line| !line.starts_with('#')).collect();
        let expected = [
            r#"catenet_x_total{port="a\"} 1\n\\"} 2"#,
            r#"catenet_y_bucket{core="w",le="1"} 2"#,
            r#"catenet_y_bucket{core="w",le="2.5"} 5"#,
            r#"catenet_y_bucket{core="w",le="+Inf"} 6"#,
            r#"catenet_y_sum{core="w"} 9.5"#,
            r#"catenet_y_count{core="w"} 6"#,
        ];
        assert_eq!(samples, expected);
    }
}
