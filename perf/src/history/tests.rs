use std::time::Duration;

use super::changes::change_points;
use super::*;
use crate::noise;
use crate::result::tests::example;

const SUITE: usize = 20;

fn run_at(second: u64) -> Run {
    let mut run = example();
    run.started += Duration::from_secs(second);
    run
}

#[test]
fn concurrent_writers_lose_nothing_and_repeats_count_once() {
    let folder = tempfile::tempdir().unwrap();
    std::thread::scope(|scope| {
        for seconds in [0..15, 10..25] {
            let record = |second| drop(History::record(folder.path(), &run_at(second)).unwrap());
            scope.spawn(move || seconds.for_each(record));
        }
    });
    let history = History::open(folder.path()).unwrap();
    assert_eq!(history.runs, (0..25).map(run_at).collect::<Vec<_>>());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 25);
}

#[test]
fn a_damaged_entry_is_named_and_a_crashed_writers_draft_is_ignored() {
    let folder = tempfile::tempdir().unwrap();
    let files = [0, 1, 2].map(|second| History::record(folder.path(), &run_at(second)).unwrap());
    let half = &fs::read(&files[1]).unwrap()[..300];
    fs::write(&files[1], half).unwrap();
    fs::write(folder.path().join(".0123456789abcdef.tmp"), half).unwrap();
    let history = History::open(folder.path()).unwrap();
    assert_eq!(history.runs, [run_at(0), run_at(2)]);
    assert_eq!(history.skipped.len(), 1);
    assert!(history.skipped[0].to_string().contains(files[1].to_str().unwrap()));
}

/// The logarithms of noisy runs at each `(count, level)` in turn.
fn series(seed: u64, levels: &[(usize, f64)]) -> Vec<f64> {
    let levels = levels.iter().flat_map(|&(count, level)| vec![level; count]);
    levels.zip(noise::runs(seed)).map(|(level, noise)| level.ln() + noise).collect()
}

#[test]
fn sensitivity_unchanged_suites_rarely_have_a_change_point() {
    for length in [12, 40, 150] {
        let is_calm = |seed| {
            let logs = series(seed, &[(length, 1.0)]);
            change_points(&logs, SUITE).is_empty() && trends::fresh_drop(&logs, 0, SUITE).is_none()
        };
        let alarms = (0..100).filter(|suite| !(0..20).all(|it| is_calm(suite * 20 + it))).count();
        println!("history of {length} runs: false change points in {alarms} of 100 suites");
        assert!(alarms < 5, "{alarms} at {length} runs");
    }
}

#[test]
fn sensitivity_a_lasting_drop_is_found_near_its_run() {
    for (level, after, slack, needed) in
        [(0.9, 40, 5, 40), (0.8, 40, 5, 140), (0.7, 20, 2, 160), (0.5, 10, 1, 180)]
    {
        let found = |&seed: &u64| {
            let points = change_points(&series(seed, &[(40, 1.0), (after, level)]), SUITE);
            matches!(points[..], [at] if at.abs_diff(40) <= slack)
        };
        let found = (0..200).filter(found).count();
        println!(
            "history at {level} for {after} runs: found within {slack} runs in {found} of 200"
        );
        assert!(found >= needed, "{found} at {level}");
    }
}

fn shifts(levels: &[(usize, f64)]) -> Vec<(usize, bool, bool)> {
    let levels = levels.iter().flat_map(|&(count, level)| vec![level; count]);
    let run = |(index, level): (usize, f64)| {
        let mut run = example();
        run.scenarios[0].samples = vec![level + [0.0, 0.01, -0.01][index % 3]];
        run
    };
    let runs: Vec<Run> = levels.enumerate().map(run).collect();
    let trends = trends(&runs.iter().collect::<Vec<_>>());
    trends[0].shifts.iter().map(|shift| (shift.run, shift.confirmed, shift.regressed)).collect()
}

#[test]
fn only_a_drop_that_still_stands_is_a_regression() {
    assert_eq!(shifts(&[(30, 1.0), (10, 0.8)]), [(30, true, true)]);
    assert_eq!(shifts(&[(30, 1.0), (10, 1.2)]), [(30, true, false)]);
    assert_eq!(
        shifts(&[(200, 1.0), (5, 0.8), (200, 1.0)]),
        [(200, true, false), (205, true, false)]
    );
    assert_eq!(shifts(&[(30, 1.0), (1, 0.5), (10, 1.0)]), []);
}

#[test]
fn a_drop_in_the_latest_runs_is_unconfirmed() {
    assert_eq!(shifts(&[(30, 1.0), (1, 0.8)]), [(30, false, true)]);
    assert_eq!(shifts(&[(30, 1.0), (2, 0.8)]), [(30, false, true)]);
    assert_eq!(shifts(&[(2, 1.0), (1, 0.8)]), []);
}
