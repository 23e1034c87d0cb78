//! Rate limits on ICMP errors (RFC 1812 4.3.2.8), for all destinations together and for each.

use std::time::Duration;

use catenet_dataplane::Time;

use crate::config::ip::Icmp;

/// Destinations are hashed into this many buckets, so that memory does not grow with their number.
const BUCKETS: usize = 4096;
const SECOND: Duration = Duration::from_secs(1);

/// A token bucket that holds one second's worth, kept as the time at which it will be full.
#[derive(Clone, Copy, Default)]
struct Bucket(Time);

impl Bucket {
    fn after_one(self, now: Time, rate: u32) -> Option<Bucket> {
        let full_at = self.0.max(now) + SECOND.checked_div(rate)?;
        (full_at - now <= SECOND).then_some(Bucket(full_at))
    }
}

struct Budget {
    all: Bucket,
    each: Vec<Bucket>,
}

/// Path MTU discovery must survive a flood of other errors, and errors a flood of advice.
pub(super) enum Kind {
    TooBig,
    Advice,
    Other,
}

pub(super) struct RateLimits {
    too_big: Budget,
    advice: Budget,
    other: Budget,
}

impl RateLimits {
    pub(super) fn new() -> RateLimits {
        let budget = || Budget { all: Bucket::default(), each: vec![Bucket::default(); BUCKETS] };
        RateLimits { too_big: budget(), advice: budget(), other: budget() }
    }

    /// `to` is a hash of the message's destination, of any address family.
    pub(super) fn allow(&mut self, rates: &Icmp, now: Time, kind: Kind, to: u32) -> bool {
        let Budget { all, each } = match kind {
            Kind::TooBig => &mut self.too_big,
            Kind::Advice => &mut self.advice,
            Kind::Other => &mut self.other,
        };
        let one = &mut each[to as usize % BUCKETS];
        let of_one = one.after_one(now, rates.error_rate_per_host);
        let spent = all.after_one(now, rates.error_rate).zip(of_one);
        spent.map(|both| (*all, *one) = both).is_some()
    }
}
