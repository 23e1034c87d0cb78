//! Estimates that a few wild samples cannot move.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// Scales a median absolute deviation to the standard deviation of a normal distribution.
const MAD_TO_DEVIATION: f64 = 1.4826;

/// The share cut from each end for a trimmed mean.
const TRIM: f64 = 0.2;

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// Interpolates between neighbours; NaN if there are no values.
pub(crate) fn quantile(values: &[f64], share: f64) -> f64 {
    let values = sorted(values);
    let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
    let position = last as f64 * share;
    let (below, above) = (values[position.floor() as usize], values[position.ceil() as usize]);
    below + (above - below) * position.fract()
}

pub(crate) fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation; zero for a single value.
pub(crate) fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (squares / (values.len().max(2) - 1) as f64).sqrt()
}

/// A standard deviation estimated from the median absolute deviation, as a share of the median.
pub(crate) fn relative_spread(values: &[f64]) -> Option<f64> {
    let middle = median(values);
    let distances: Vec<f64> = values.iter().map(|value| (value - middle).abs()).collect();
    (values.len() > 1).then(|| MAD_TO_DEVIATION * median(&distances) / middle)
}

/// The standard deviation of a series' noise, from the steps between neighbours, so that a few
/// lasting shifts do not count as noise.
pub(crate) fn step_noise(series: &[f64]) -> f64 {
    /// The 80th percentile of the distance between two standard normal values.
    const STEP_P80: f64 = 1.8124;
    let steps: Vec<f64> = series.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    quantile(&steps, 0.8) / STEP_P80
}

/// Rousseeuw and Croux's Qn: a standard deviation from the first quartile of the distances between
/// all pairs. Values that fall into two or three tight groups have none.
pub(crate) fn scatter(values: &[f64]) -> f64 {
    const QUARTILE_TO_DEVIATION: f64 = 2.2219;
    let from = |(index, a): (usize, &f64)| {
        values[..index].iter().map(|b| (a - b).abs()).collect::<Vec<_>>()
    };
    let distances: Vec<f64> = values.iter().enumerate().flat_map(from).collect();
    quantile(&distances, 0.25) * QUARTILE_TO_DEVIATION
}

/// A value with its standard error, to be judged by Student's t.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Estimate {
    pub(crate) value: f64,
    pub(crate) error: f64,
    pub(crate) freedom: f64,
}

impl Estimate {
    /// The trimmed mean with Tukey and McLaughlin's standard error. Needs three values.
    pub(crate) fn trimmed_mean(values: &[f64]) -> Option<Estimate> {
        if values.len() < 3 {
            return None;
        }
        let values = sorted(values);
        let cut = (values.len() as f64 * TRIM) as usize;
        let kept = &values[cut..values.len() - cut];
        let winsorized: Vec<f64> =
            values.iter().map(|value| value.clamp(kept[0], kept[kept.len() - 1])).collect();
        let (all, count) = (values.len() as f64, kept.len() as f64);
        let error = deviation(&winsorized) * ((all - 1.0) / (count * (count - 1.0))).sqrt();
        Some(Estimate { value: mean(kept), error, freedom: count - 1.0 })
    }

    /// The distance that chance alone exceeds, in one direction, with probability `risk`.
    pub(crate) fn margin(self, risk: f64) -> f64 {
        let student = StudentsT::new(0.0, 1.0, self.freedom.max(1.0)).expect("freedom is positive");
        student.inverse_cdf(1.0 - risk) * self.error
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_interpolate() {
        assert_eq!(median(&[4.0, 1.0, 3.0, 2.0]), 2.5);
        assert_eq!(quantile(&[1.0, 2.0, 3.0, 4.0, 5.0], 0.25), 2.0);
        assert!(median(&[]).is_nan());
    }

    #[test]
    fn margins_match_the_tables_of_students_t() {
        for (freedom, risk, expected) in [(4.0, 0.025, 2.776), (10.0, 0.001, 4.144)] {
            let margin = Estimate { value: 0.0, error: 1.0, freedom }.margin(risk);
            assert!((margin - expected).abs() < 0.001, "{margin}");
        }
    }

    #[test]
    fn a_wild_value_moves_neither_the_trimmed_mean_nor_its_error() {
        let calm = Estimate::trimmed_mean(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
        let wild = Estimate::trimmed_mean(&[1.0, 2.0, 3.0, 4.0, 500.0]).unwrap();
        assert_eq!((calm.value, calm.error), (wild.value, wild.error));
        assert_eq!(calm.value, 3.0);
    }
}
