//! How the wait before a retry grows. Everything that backs off uses this one rule.

use std::time::Duration;

/// Past this many doublings, every wait has long reached its limit.
const MAX_DOUBLINGS: u32 = 20;

/// Returns 1 after no earlier failure, and then 2, 4, 8 and so on.
pub fn factor(earlier_failures: u32) -> u32 {
    1 << earlier_failures.min(MAX_DOUBLINGS)
}

/// A wait that doubles with each failure in a row, up to a limit.
#[derive(Debug, Clone, Copy)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    /// Returns the wait after a failure that follows `earlier_failures` others.
    pub fn delay(self, earlier_failures: u32) -> Duration {
        let doubled = self.first.saturating_mul(factor(earlier_failures));
        doubled.min(self.longest)
    }

    /// Returns between one and two times the delay, so that requests which failed together are
    /// not all retried together.
    pub fn delay_with_jitter(self, earlier_failures: u32) -> Duration {
        let delay = self.delay(earlier_failures);
        delay.saturating_add(delay.mul_f64(fastrand::f64()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BACKOFF: Backoff = Backoff {
        first: Duration::from_secs(1),
        longest: Duration::from_secs(30),
    };

    #[test]
    fn the_delay_doubles_until_it_reaches_its_limit() {
        let delays = [0, 1, 2, 4, 5, u32::MAX].map(|failures| BACKOFF.delay(failures).as_secs());
        assert_eq!(delays, [1, 2, 4, 16, 30, 30]);
    }

    #[test]
    fn jitter_adds_at_most_the_delay_again() {
        fastrand::seed(1);
        let delays: Vec<u64> = (0..100)
            .map(|_| BACKOFF.delay_with_jitter(2).as_secs())
            .collect();
        assert_eq!(delays.iter().min(), Some(&4));
        assert_eq!(delays.iter().max(), Some(&7));
    }
}
