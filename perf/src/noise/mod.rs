//! Seeded replay of noise that was measured on a shared virtual machine, for testing statistics.
//!
//! Each line of the two files is a benchmark, then natural logarithms in thousandths. All come from
//! one unchanged binary, on two CPUs of an AMD EPYC that other programs used at times.

use std::sync::LazyLock;

/// How far each of a series of `bench --brief` runs was from their median.
static RUNS: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| parse(include_str!("runs.txt")));

/// The change that each round of `perf compare --interleave` found.
static ROUNDS: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| parse(include_str!("rounds.txt")));

fn parse(text: &str) -> Vec<Vec<f64>> {
    let value = |word: &str| word.parse::<f64>().unwrap() / 1000.0;
    text.lines().map(|line| line.split(' ').skip(1).map(value).collect()).collect()
}

/// The logarithms of the factors by which successive runs of one benchmark are off. Runs are
/// drawn four in a row, which keeps the machine's short moods.
pub(crate) fn runs(seed: u64) -> impl Iterator<Item = f64> {
    let (measured, mut rng) = (&RUNS[seed as usize % RUNS.len()], fastrand::Rng::with_seed(seed));
    std::iter::repeat_with(move || &measured[rng.usize(..=measured.len() - 4)..][..4])
        .flatten()
        .copied()
}

/// The same for new over old in one round. The two were the same binary, so either sign will do.
pub(crate) fn round(benchmark: usize, rng: &mut fastrand::Rng) -> f64 {
    let measured = &ROUNDS[benchmark % ROUNDS.len()];
    measured[rng.usize(..measured.len())] * if rng.bool() { 1.0 } else { -1.0 }
}
