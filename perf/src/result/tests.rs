use super::*;

/// Never edit this file to make a test pass: users' histories are full of its like.
const VERSION_1: &str = include_str!("version-1.json");

pub(crate) fn example() -> Run {
    Run::parse(VERSION_1).unwrap()
}

#[test]
fn version_1_is_written_as_it_is_read() {
    let stored: serde_json::Value = serde_json::from_str(VERSION_1).unwrap();
    assert_eq!(serde_json::to_value(example()).unwrap(), stored);
}

#[test]
fn fields_added_later_are_ignored() {
    let later = VERSION_1.replace("\"workers\"", "\"watts\": 3, \"workers\"");
    assert_eq!(Run::parse(&later), Ok(example()));
}

#[test]
fn unusable_results_are_refused_with_their_cause() {
    let cases = [
        (r#"{"format": "catenet-bench", "version": 2}"#.to_owned(), "has version 2"),
        (r#"{"received": 10}"#.to_owned(), "not a result"),
        (VERSION_1[..200].to_owned(), "at line 9"),
        (VERSION_1.replace("14.78", "-1"), "\"one-route\" has the sample -1"),
        (VERSION_1.replace("100.0, 101.0, 99.0", ""), "\"lookup/scalar\" has an empty list"),
        (VERSION_1.replace("\"scalar\"", "\"avx2\""), "\"lookup/avx2\" is there twice"),
    ];
    for (text, cause) in cases {
        let error = Run::parse(&text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_stored_histogram_gives_the_stored_percentiles() {
    let mut nanos = Latency::empty_histogram();
    assert_eq!(Latency::from_histogram(&nanos, 7.5), None);
    (1..=1000).for_each(|step| nanos.saturating_record(step * 10));
    let fresh = Latency::from_histogram(&nanos, 7.5).unwrap();
    let stored = example().scenarios[0].latency.clone().unwrap();
    assert_eq!(stored.percentiles(), fresh.percentiles());
    assert!(stored.histogram().unwrap() == nanos);
    assert!(fresh.histogram().unwrap() == nanos);
}

#[test]
fn the_text_gives_line_rate_and_ratios() {
    let text = example().to_string();
    let words: Vec<&str> = text.split_whitespace().collect();
    // 14.88 Mpps of 64-byte frames is the well-known line rate of 10 GbE.
    for row in [
        "one-route 1 14.88 ±0.5% 7.6 100% 40% 10% 174.5",
        "lookup/avx2 300.00 ±1.5% lookups 3.00",
        "lookup/avx2 rte_fib 200.00 ±1.5% 1.50",
        "one-route 7.50 5.0 us 9.0 us",
    ] {
        assert!(words.join(" ").contains(row), "{row} in\n{text}");
    }
}

#[test]
fn the_cpu_is_named_with_its_generation() {
    let cpuinfo = "processor\t: 0\ncpu family\t: 25\nmodel\t\t: 17\nmodel name\t: AMD EPYC\n";
    assert_eq!(origin::cpu_name(cpuinfo), "AMD EPYC (family 25, model 17)");
}
