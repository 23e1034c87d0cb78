use super::interleave::interleave;
use super::*;
use crate::progress::Progress;
use crate::result::Scenario;
use crate::result::tests::example;

fn scaled(factor: f64) -> Run {
    let mut run = example();
    run.scenarios[0].samples.iter_mut().for_each(|rate| *rate *= factor);
    run
}

fn verdicts(comparison: &Comparison) -> Vec<Verdict> {
    comparison.benchmarks.iter().map(|row| row.judgement.verdict).collect()
}

pub(super) fn options(max_rounds: usize) -> Interleaving {
    Interleaving { resolution: 0.05, max_rounds, only: Vec::new(), bench_arguments: Vec::new() }
}

#[test]
fn interleaving_changes_who_goes_first_and_keeps_its_pairs_when_stopped() {
    let mut order = Vec::new();
    let pair = |first: usize, _: &[String]| {
        order.push(first);
        let runs = [1.0, 0.5].map(|speed| Run { microbenchmarks: Vec::new(), ..scaled(speed) });
        Ok((order.len() < 5).then_some(runs))
    };
    let result = interleave(Default::default(), &options(50), &Progress::hidden(), pair).unwrap();
    assert_eq!(order, [0, 0, 1, 0, 1]);
    assert_eq!((result.benchmarks[0].samples, result.regressions()), (3, 1));
    assert!(!result.is_conclusive());
}

#[test]
fn the_same_drop_counts_only_where_the_samples_are_steady() {
    let steady = results(&example(), &scaled(0.93), None);
    assert_eq!(verdicts(&steady), [Verdict::Slower, Verdict::WithinNoise, Verdict::WithinNoise]);
    assert_eq!(verdicts(&results(&scaled(0.93), &example(), None))[0], Verdict::Faster);
    let mut noisy = scaled(0.93);
    noisy.scenarios[0].samples = [0.85, 0.9, 0.93, 0.96, 1.0].map(|share| share * 14.88).to_vec();
    assert_eq!(results(&example(), &noisy, None).regressions(), 0);
}

#[test]
fn a_suite_that_strays_both_ways_excuses_a_drop_but_one_that_moves_together_does_not() {
    let suite = |speed: fn(u32) -> f64| {
        let scenario =
            |n| Scenario { name: format!("{n}"), ..scaled(speed(n)).scenarios.remove(0) };
        Run { scenarios: (0..20).map(scenario).collect(), microbenchmarks: Vec::new(), ..example() }
    };
    let regressions = |speed| results(&suite(|_| 1.0), &suite(speed), None).regressions();
    assert_eq!(regressions(|n| 0.8 + f64::from(n) * 0.02), 0);
    assert_eq!(regressions(|n| if n == 0 { 0.9 } else { 1.0 }), 1);
    assert_eq!(regressions(|n| if n < 10 { 0.9 } else { 1.0 }), 10);
    assert_eq!(regressions(|_| 0.9), 20);
}

#[test]
fn a_history_of_unsteady_runs_excuses_a_drop() {
    let history: Vec<Run> = (0..20).map(|index| scaled([1.0, 0.9][index % 2])).collect();
    assert_eq!(results(&example(), &scaled(0.93), Some(&history)).regressions(), 0);
    let short = results(&example(), &scaled(0.93), Some(&history[..3]));
    assert_eq!(short.regressions(), 1);
    assert!(short.warnings[0].contains("the history has 3 runs"));
}

#[test]
fn unlike_machines_and_suites_are_pointed_out() {
    let mut other = example();
    other.machine.simd = "scalar".to_owned();
    other.microbenchmarks[0].variants[1].name = "avx512".to_owned();
    other.scenarios[0].samples.truncate(1);
    let comparison = results(&example(), &other, None);
    assert_eq!(comparison.warnings, [r#"the machines differ in SIMD level: "avx2" and "scalar""#]);
    let expected = [Verdict::TooFewSamples, Verdict::WithinNoise, Verdict::Removed, Verdict::Added];
    assert_eq!(verdicts(&comparison), expected);
}
