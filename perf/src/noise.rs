//! Seeded noise like that of a shared virtual machine, for the tests of the statistics.

pub(crate) struct Noise(fastrand::Rng);

impl Noise {
    pub(crate) fn new(seed: u64) -> Noise {
        Noise(fastrand::Rng::with_seed(seed))
    }

    /// The factor by which the next run's rate is off.
    pub(crate) fn next_run(&mut self) -> f64 {
        let normal = (0..12).map(|_| self.0.f64()).sum::<f64>() - 6.0;
        let disturbance = if self.0.f64() < 0.05 { self.0.f64() * 0.3 } else { 0.0 };
        (0.03 * normal - disturbance).exp()
    }
}
