//! Medians, and how sure we are of them.

use serde::Serialize;

/// A speed-up with its 95% confidence interval. Above 1 is faster.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Speedup {
    pub ratio: f64,
    pub low: f64,
    pub high: f64,
}

impl Speedup {
    /// The median of `ratios`, of which there must be six or more.
    ///
    /// The interval is the sign test's. It assumes nothing about how the ratios
    /// are distributed, so a trial that was disturbed does not widen it.
    pub fn of(ratios: impl IntoIterator<Item = f64>) -> Self {
        let sorted = sorted(ratios);
        let outside = ranks_outside_interval(sorted.len());
        Self {
            low: sorted[outside],
            high: sorted[sorted.len() - 1 - outside],
            ratio: median(sorted),
        }
    }

    pub fn is_significant(&self) -> bool {
        self.low > 1.0 || self.high < 1.0
    }
}

fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let sorted = sorted(values);
    f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2])
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

/// The most of `n` sorted samples that can be dropped from each end, with the
/// true median still between the rest at least 95% of the time.
fn ranks_outside_interval(n: usize) -> usize {
    // The chance that exactly `k` samples fall below the true median.
    let mut exactly = 0.5_f64.powf(n as f64);
    let mut at_most = exactly;
    for k in 1..n {
        exactly *= (n + 1 - k) as f64 / k as f64;
        at_most += exactly;
        if at_most > 0.025 {
            return k - 1;
        }
    }
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_binomial_tables() {
        for (n, low, high) in [
            (6, 1, 6),
            (9, 2, 8),
            (20, 6, 15),
            (31, 10, 22),
            (100, 40, 61),
            (1000, 469, 532),
        ] {
            let expected = Speedup {
                ratio: f64::from(n + 1) / 2.0,
                low: low.into(),
                high: high.into(),
            };
            assert_eq!(Speedup::of((1..=n).rev().map(f64::from)), expected);
        }
    }

    #[test]
    fn an_interval_that_spans_one_is_no_difference() {
        assert!(!Speedup::of([0.9, 1.1, 1.1, 1.1, 1.1, 1.1]).is_significant());
        assert!(Speedup::of([0.9; 6]).is_significant());
    }

    #[test]
    fn the_geometric_mean_treats_gains_and_losses_alike() {
        assert!((geometric_mean(&[4.0, 0.25]) - 1.0).abs() < 1e-12);
    }
}
