//! Commands and bytes for each second, over the last two seconds or so.

use std::collections::VecDeque;
use std::time::Duration;

use ochre_system::Moment;

const WINDOW: Duration = Duration::from_millis(1600);

#[derive(Clone, Copy)]
pub struct Totals {
    pub commands: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

/// One sample for each tick in the window, oldest first.
#[derive(Default)]
pub struct Rates(VecDeque<(Moment, Totals)>);

impl Rates {
    pub(crate) fn sample(&mut self, now: Moment, totals: Totals) {
        self.0.push_back((now, totals));
        while self.0.get(1).is_some_and(|(taken, _)| now - *taken >= WINDOW) {
            self.0.pop_front();
        }
    }

    pub fn per_second(&self, total: fn(&Totals) -> u64) -> f64 {
        match (self.0.front(), self.0.back()) {
            (Some((from, old)), Some((to, new))) if from < to => {
                (total(new) - total(old)) as f64 / (*to - *from).as_secs_f64()
            }
            _ => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_follows_the_recent_past() {
        let mut rates = Rates::default();
        let mut rate_at = |second, commands| {
            let now = Moment::default() + Duration::from_secs(second);
            rates.sample(now, Totals { commands, bytes_in: 0, bytes_out: 0 });
            rates.per_second(|totals| totals.commands)
        };
        assert_eq!(
            [rate_at(0, 0), rate_at(1, 100), rate_at(2, 100), rate_at(3, 100)],
            [0.0, 100.0, 50.0, 0.0]
        );
    }
}
