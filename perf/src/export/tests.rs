use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use super::*;
use crate::result::tests::example;

#[test]
fn csv_has_a_full_row_for_each_series() {
    let text = csv(&[example()]);
    let lines: Vec<&str> = text.lines().collect();
    assert_eq!(lines.len(), 4);
    let scenario =
        r#""one-route","Mpps",14.88,14.78,14.98,5,174.5,5023,9023,9919,10047,10047,10047"#;
    assert!(lines[1].ends_with(scenario), "{}", lines[1]);
    assert!(lines[3].ends_with(r#""lookup/avx2","M lookups/s",300,297,303,3,,,,,,,"#));
}

#[test]
fn csv_cells_cannot_become_formulas() {
    for (text, cell) in [
        ("=1+1", r#""'=1+1""#),
        (" @SUM(A1)", r#""' @SUM(A1)""#),
        ("-2", r#""'-2""#),
        ("\t+1", r#""\t+1""#),
        ("a;=1", r#""a;'=1""#),
        ("a\",=1\n=2", r#""a"",=1\n=2""#),
    ] {
        assert_eq!(csv_text(text), cell);
    }
}

#[test]
fn the_json_formats_have_their_readers_fields() {
    let bencher: Value = serde_json::from_str(&bencher(&example())).unwrap();
    assert_eq!(bencher["lookup/avx2"]["throughput"]["value"], 300e6);
    assert_eq!(bencher["one-route"]["latency"]["value"], 5023);
    let action: Value = serde_json::from_str(&github_action_benchmark(&example())).unwrap();
    assert_eq!(action[2]["name"], "lookup/avx2");
    assert_eq!((&action[2]["value"], &action[2]["range"]), (&json!(300.0), &json!("± 3.000")));
}

#[test]
fn the_hdr_log_reads_back_with_its_tags() {
    let mut run = example();
    run.scenarios[0].name = "a, b".to_owned();
    let text = hdr_log(&[run]).unwrap();
    let entries = IntervalLogIterator::new(text.as_bytes()).map(Result::unwrap);
    let tags: Vec<_> = entries
        .filter_map(|entry| match entry {
            LogEntry::Interval(interval) => interval.tag().map(|tag| tag.as_str().to_owned()),
            _ => None,
        })
        .collect();
    assert_eq!(tags, ["a__b"]);
}
