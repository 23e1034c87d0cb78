use super::interleave::interleave;
use super::*;
use crate::noise::Noise;
use crate::progress::Progress;
use crate::result::Scenario;
use crate::result::tests::example;

const SUITE: usize = 20;

fn scaled(factor: f64) -> Run {
    let mut run = example();
    run.scenarios[0].samples.iter_mut().for_each(|rate| *rate *= factor);
    run
}

fn verdicts(comparison: &Comparison) -> Vec<Verdict> {
    comparison.benchmarks.iter().map(|row| row.judgement.verdict).collect()
}

fn plan(max_rounds: usize) -> Interleaving {
    Interleaving { resolution: 0.05, max_rounds, only: Vec::new(), bench_arguments: Vec::new() }
}

/// Interleaves a suite whose first `slowed` benchmarks are 5% slower in the new binary.
fn simulate(seed: u64, slowed: usize) -> Comparison {
    let mut noise = Noise::new(seed);
    let blank = Run { scenarios: Vec::new(), kernels: Vec::new(), ..example() };
    let measure = |side: usize, only: &[String]| {
        let chosen = only.first().map(|name| name.parse().unwrap());
        let scenario = |index: usize| {
            let speed = if side == 1 && index < slowed { 0.95 } else { 1.0 };
            let samples = vec![speed * noise.next_run()];
            Scenario { name: index.to_string(), samples, ..Scenario::default() }
        };
        let scenarios = chosen.map_or(0..SUITE, |index| index..index + 1).map(scenario).collect();
        Ok(Some(Run { scenarios, ..blank.clone() }))
    };
    interleave(Default::default(), &plan(100), &Progress::hidden(), measure).unwrap()
}

#[test]
fn interleaving_finds_five_percent_nine_times_in_ten() {
    let found: usize = (0..20).map(|seed| simulate(seed, SUITE).regressions()).sum();
    println!("found {found} of {}", 20 * SUITE);
    assert!(found * 10 >= 20 * SUITE * 9, "{found}");
}

#[test]
fn interleaving_raises_under_one_false_alarm_in_twenty_suites() {
    use rayon::prelude::*;
    let alarms = (0..200).into_par_iter().filter(|&s| simulate(s, 0).regressions() > 0).count();
    println!("false alarms in {alarms} of 200 suites");
    assert!(alarms < 10, "{alarms}");
}

#[test]
fn interleaving_takes_turns_and_keeps_its_pairs_when_stopped() {
    let mut order = Vec::new();
    let measure = |side: usize, _: &[String]| {
        order.push(side);
        let run = Run { kernels: Vec::new(), ..scaled([1.0, 0.5][side]) };
        Ok((order.len() < 10).then_some(run))
    };
    let result = interleave(Default::default(), &plan(50), &Progress::hidden(), measure).unwrap();
    assert_eq!(order, [0, 1, 0, 1, 1, 0, 0, 1, 1, 0]);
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
    other.kernels[0].variants[1].name = "avx512".to_owned();
    other.scenarios[0].samples.truncate(1);
    let comparison = results(&example(), &other, None);
    assert_eq!(comparison.warnings, [r#"the machines differ in SIMD level: "avx2" and "scalar""#]);
    let expected = [Verdict::TooFewSamples, Verdict::WithinNoise, Verdict::Removed, Verdict::Added];
    assert_eq!(verdicts(&comparison), expected);
}
