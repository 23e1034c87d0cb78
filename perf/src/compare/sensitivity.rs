//! How small a slowdown interleaving finds, and how often it cries wolf, under measured noise.

use rayon::prelude::*;

use super::interleave::interleave;
use super::tests::options;
use super::*;
use crate::noise;
use crate::progress::Progress;
use crate::result::Scenario;
use crate::result::tests::example;

const SUITE: usize = 25;

/// Interleaves a suite in which the new binary runs every benchmark at `speed`.
fn simulate(seed: u64, speed: f64) -> Comparison {
    let mut rng = fastrand::Rng::with_seed(seed);
    let blank = Run { scenarios: Vec::new(), microbenchmarks: Vec::new(), ..example() };
    let pair = |_, only: &[String]| {
        let chosen = only.first().map(|name| name.parse().unwrap());
        let mut runs = [blank.clone(), blank.clone()];
        for index in chosen.map_or(0..SUITE, |index| index..index + 1) {
            let rates = [1.0, speed * noise::round(index, &mut rng).exp()];
            for (run, rate) in runs.iter_mut().zip(rates) {
                let (name, samples) = (index.to_string(), vec![rate]);
                run.scenarios.push(Scenario { name, samples, ..Scenario::default() });
            }
        }
        Ok(Some(runs))
    };
    interleave(Default::default(), &options(100), &Progress::hidden(), pair).unwrap()
}

#[test]
fn five_percent_is_found_nine_times_in_ten() {
    const SUITES: u64 = 8;
    let found = [1.0, 2.0, 3.0, 5.0].map(|percent| {
        let suites = (0..SUITES).into_par_iter().map(|seed| simulate(seed, 1.0 - percent / 100.0));
        let found: usize = suites.map(|suite| suite.regressions()).sum();
        let share = found as f64 / (SUITES as f64 * SUITE as f64);
        println!("interleaved, {percent}% slower: found in {:.1}%", share * 100.0);
        share
    });
    assert!(found[3] >= 0.9, "{found:?}");
}

#[test]
fn under_one_suite_in_twenty_raises_a_false_alarm() {
    const SUITES: u64 = 200;
    let alarms = (0..SUITES).into_par_iter().filter(|&seed| simulate(seed, 1.0).regressions() > 0);
    let alarms = alarms.count() as u64;
    println!("interleaved, unchanged: false alarms in {alarms} of {SUITES} suites of {SUITE}");
    assert!(alarms * 20 < SUITES, "{alarms}");
}
