//! Rate limits on ICMP errors (RFC 1812 4.3.2.8, RFC 4443 2.4), for all destinations together and for each.

use std::net::IpAddr;
use std::time::Duration;

use catenet_dataplane::Time;
use catenet_dataplane::wire::{flow, ipv4};

use crate::config::ip::Icmp;
use crate::fast::talkers::{RANKS, Talkers};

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
    /// By rank. A message is charged to its own and to those below, as in a worker's budgets.
    all: [Bucket; RANKS],
    each: Vec<Bucket>,
}

/// Path MTU discovery must survive a flood of other errors, and errors a flood of advice.
pub(super) enum Kind {
    /// With a hash of the address that the packet was for. Each path has its own MTU to learn.
    TooBig {
        toward: u32,
    },
    Advice,
    Other,
}

impl Kind {
    pub(super) fn too_big(toward: impl Into<IpAddr>) -> Kind {
        Kind::TooBig { toward: hash(toward.into()) }
    }
}

fn hash(address: IpAddr) -> u32 {
    let short = match address {
        IpAddr::V4(address) => address,
        IpAddr::V6(address) => flow::fold(address).into(),
    };
    ipv4::flow_hash(short, short, 0, 0)
}

pub(super) struct RateLimits {
    too_big: Budget,
    advice: Budget,
    other: Budget,
    /// The sources and the destinations of packets that were too big.
    talkers: Box<[Talkers; 2]>,
}

impl RateLimits {
    pub(super) fn new() -> RateLimits {
        let budget = || Budget { all: Default::default(), each: vec![Bucket::default(); BUCKETS] };
        let talkers = Box::new([Talkers::new(), Talkers::new()]);
        RateLimits { too_big: budget(), advice: budget(), other: budget(), talkers }
    }

    pub(super) fn allow(&mut self, rates: &Icmp, now: Time, kind: Kind, to: IpAddr) -> bool {
        let to = hash(to);
        let (Budget { all, each }, key, rank) = match kind {
            Kind::TooBig { toward } => {
                let quiet = self.talkers.iter_mut().zip([to, toward]).map(|(talkers, hash)| {
                    talkers.drain(now);
                    talkers.note_hash(hash)
                });
                (&mut self.too_big, to ^ toward.rotate_left(16), quiet.sum())
            }
            Kind::Advice => (&mut self.advice, to, 0),
            Kind::Other => (&mut self.other, to, 0),
        };
        let one = &mut each[key as usize % BUCKETS];
        let of_one = one.after_one(now, rates.error_rate_per_host);
        let Some(spent) = all[rank].after_one(now, rates.error_rate).and(of_one) else {
            return false;
        };
        *one = spent;
        for Bucket(full_at) in &mut all[..=rank] {
            *full_at = now.max(*full_at) + SECOND / rates.error_rate;
        }
        true
    }
}
