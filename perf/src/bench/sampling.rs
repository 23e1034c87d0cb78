//! Warming up, repeating, and taking turns.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Bench;
use crate::compare::pass_turn;
use crate::result::Rates;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Length {
    Full,
    Quick,
    /// Rates alone, for a caller that repeats whole runs.
    Brief,
}

#[derive(Clone, Copy)]
pub(super) struct Schedule {
    pub(super) warm_up: Option<Duration>,
    pub(super) rounds: usize,
    pub(super) sample: Duration,
}

impl Schedule {
    /// Many short samples, so that each lies close to the other process's.
    fn in_turns(self) -> Schedule {
        match self.warm_up {
            Some(_) => Schedule { rounds: 24, sample: Duration::from_millis(10), ..self },
            None => self,
        }
    }
}

impl Length {
    pub(super) fn name(self) -> &'static str {
        match self {
            Length::Full => "full",
            Length::Quick => "quick",
            Length::Brief => "brief",
        }
    }

    pub(super) fn schedule(self) -> Schedule {
        let (warm_up, rounds, sample) = match self {
            Length::Full => (300, 15, 150),
            Length::Quick => (30, 5, 30),
            Length::Brief => (20, 3, 25),
        };
        let [warm_up, sample] = [warm_up, sample].map(Duration::from_millis);
        Schedule { warm_up: Some(warm_up), rounds, sample }
    }

    /// For what starts a new process for each sample, which then warms up by itself.
    pub(super) fn process_schedule(self) -> Schedule {
        let (rounds, seconds) = if self == Length::Full { (5, 2.0) } else { (2, 0.25) };
        Schedule { warm_up: None, rounds, sample: Duration::from_secs_f64(seconds) }
    }

    pub(super) fn latency_time(self) -> Option<Duration> {
        match self {
            Length::Full => Some(Duration::from_secs(1)),
            Length::Quick => Some(Duration::from_millis(100)),
            Length::Brief => None,
        }
    }
}

type Sampler<'a> = Box<dyn FnMut(Duration) -> Result<f64, String> + 'a>;

/// Something that can work for a given time, and say how many millions a second it did.
pub(super) struct Contender<'a> {
    pub(super) name: String,
    pub(super) sample: Sampler<'a>,
}

impl<'a> Contender<'a> {
    pub(super) fn new(
        name: &str,
        sample: impl FnMut(Duration) -> Result<f64, String> + 'a,
    ) -> Contender<'a> {
        Contender { name: name.to_owned(), sample: Box::new(sample) }
    }

    /// Repeats `step`, which gives the number of operations that it did. It should do thousands,
    /// as the clock is read after each.
    pub(super) fn repeating(
        name: &str,
        mut step: impl FnMut() -> Result<usize, String> + 'a,
    ) -> Contender<'a> {
        Contender::new(name, move |time| {
            let (start, mut done) = (Instant::now(), 0);
            while done == 0 || start.elapsed() < time {
                done += step()?;
            }
            Ok(done as f64 / start.elapsed().as_secs_f64() / 1e6)
        })
    }
}

impl Bench<'_> {
    /// Samples each contender once a round, so that the machine's moods fall on all alike.
    pub(super) fn interleave(
        &self,
        schedule: Schedule,
        mut contenders: Vec<Contender<'_>>,
    ) -> Result<Vec<Rates>, String> {
        let schedule = if self.options.take_turns { schedule.in_turns() } else { schedule };
        let sample = |contender: &mut Contender<'_>, time| {
            if self.options.take_turns {
                pass_turn().map_err(|error| format!("cannot pass the turn: {error}"))?;
            }
            match self.stop.load(Relaxed) {
                true => Err("interrupted".to_owned()),
                false => (contender.sample)(time),
            }
        };
        if let Some(time) = schedule.warm_up {
            contenders.iter_mut().try_for_each(|contender| sample(contender, time).map(drop))?;
        }
        let mut rates: Vec<Rates> =
            contenders.iter().map(|c| Rates { name: c.name.clone(), samples: vec![] }).collect();
        let mut order: Vec<usize> = (0..contenders.len()).collect();
        for _ in 0..schedule.rounds {
            for &index in &order {
                rates[index].samples.push(sample(&mut contenders[index], schedule.sample)?);
            }
            // Whoever follows another finds the caches as that one left them.
            order.reverse();
        }
        Ok(rates)
    }
}
