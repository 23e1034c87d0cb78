//! Rate limits on ICMP errors (RFC 1812 4.3.2.8), for all hosts together and for each.

use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::Time;
use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4;

use crate::config::ip::Icmp;

/// Hosts are hashed into this many buckets, so that memory does not grow with their number.
const HOST_BUCKETS: usize = 4096;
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
    hosts: Vec<Bucket>,
}

/// Path MTU discovery must survive a flood of other errors, and errors a flood of advice.
pub(super) struct Limits {
    too_big: Budget,
    advice: Budget,
    other: Budget,
}

impl Limits {
    pub(super) fn new() -> Limits {
        let budget =
            || Budget { all: Bucket::default(), hosts: vec![Bucket::default(); HOST_BUCKETS] };
        Limits { too_big: budget(), advice: budget(), other: budget() }
    }

    pub(super) fn allow(&mut self, rates: &Icmp, now: Time, error: Error, to: Ipv4Addr) -> bool {
        let Budget { all, hosts } = match error {
            Error::FragmentationNeeded { .. } => &mut self.too_big,
            Error::Redirect { .. } | Error::SourceQuench => &mut self.advice,
            _ => &mut self.other,
        };
        let host = &mut hosts[ipv4::flow_hash(to, to, 0, 0) as usize % HOST_BUCKETS];
        let of_host = host.after_one(now, rates.error_rate_per_host);
        let spent = all.after_one(now, rates.error_rate).zip(of_host);
        spent.map(|both| (*all, *host) = both).is_some()
    }
}
