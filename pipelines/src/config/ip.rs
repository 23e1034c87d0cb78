//! `[ip]`, `[icmp]`, `[arp]` and `[reassembly]`: how the slow core behaves.

use std::ops::RangeInclusive;
use std::time::Duration;

use catenet_dataplane::input::units::{Size, Span};
use serde::Deserialize;

use super::{Config, Problem};

const MIB: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ip {
    ttl: usize,
    pub(crate) source_route: bool,
    /// Take 4.2BSD's all-zeros forms as broadcasts (RFC 1122 3.3.6) and not as errors.
    pub(crate) zero_broadcast: bool,
}

impl Default for Ip {
    fn default() -> Ip {
        Ip { ttl: 64, source_route: false, zero_broadcast: false }
    }
}

impl Ip {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        within("ip.ttl", self.ttl, 1..=255)
    }

    pub(crate) fn ttl(&self) -> u8 {
        self.ttl as u8
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Icmp {
    pub(crate) echo: bool,
    pub(crate) timestamp: bool,
    /// Answer echo and timestamp requests that were broadcast.
    pub(crate) answer_broadcasts: bool,
    pub(crate) redirects: bool,
    pub(crate) source_quench: bool,
    pub(crate) information: bool,
    pub(crate) address_mask: bool,
    /// Messages a second.
    pub(crate) error_rate: u32,
    pub(crate) error_rate_per_host: u32,
}

impl Default for Icmp {
    fn default() -> Icmp {
        Icmp {
            echo: true,
            timestamp: true,
            answer_broadcasts: false,
            redirects: true,
            source_quench: false,
            information: false,
            address_mask: false,
            error_rate: 1000,
            error_rate_per_host: 100,
        }
    }
}

impl Icmp {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        within("icmp.error_rate", self.error_rate as usize, 0..=1_000_000)?;
        within("icmp.error_rate_per_host", self.error_rate_per_host as usize, 0..=1_000_000)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Arp {
    /// How long an answer is trusted before the neighbour is asked again.
    pub(crate) lifetime: Span,
    pub(crate) interval: Span,
    pub(crate) attempts: usize,
    /// Packets that may wait for one neighbour.
    pub(crate) queue: usize,
    pub(crate) queue_memory: Size,
    pub(crate) max_entries: usize,
    /// Unanswered neighbours on one interface.
    pub(crate) max_pending: usize,
    pub(crate) announce: bool,
}

impl Default for Arp {
    fn default() -> Arp {
        Arp {
            lifetime: Span(Duration::from_secs(60)),
            interval: Span(Duration::from_secs(1)),
            attempts: 3,
            queue: 64,
            queue_memory: Size(8 * MIB),
            max_entries: 16_384,
            max_pending: 1024,
            announce: true,
        }
    }
}

impl Arp {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        lasts("arp.lifetime", self.lifetime, Duration::from_secs(1)..=Duration::from_hours(24))?;
        lasts("arp.interval", self.interval, Duration::from_millis(10)..=Duration::from_mins(1))?;
        within("arp.attempts", self.attempts, 1..=255)?;
        within("arp.queue", self.queue, 1..=65_536)?;
        holds_a_datagram("arp.queue_memory", self.queue_memory)?;
        within("arp.max_entries", self.max_entries, 1..=500_000)?;
        within("arp.max_pending", self.max_pending, 1..=65_536)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reassembly {
    pub(crate) timeout: Span,
    pub(crate) memory: Size,
}

impl Default for Reassembly {
    fn default() -> Reassembly {
        Reassembly { timeout: Span(Duration::from_secs(60)), memory: Size(4 * MIB) }
    }
}

impl Reassembly {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let allowed = Duration::from_millis(10)..=Duration::from_secs(255);
        lasts("reassembly.timeout", self.timeout, allowed)?;
        holds_a_datagram("reassembly.memory", self.memory)
    }
}

impl Config {
    /// Whether a destination in network 0 can mean the router.
    pub(crate) fn hears_network_zero(&self) -> bool {
        self.ip.zero_broadcast || self.icmp.information
    }
}

pub(super) fn within(
    key: &str,
    value: usize,
    allowed: RangeInclusive<usize>,
) -> Result<(), Problem> {
    let message = format!("use a number from {} to {}", allowed.start(), allowed.end());
    Problem::unless(allowed.contains(&value), key, message)
}

pub(super) fn lasts(
    key: &str,
    span: Span,
    allowed: RangeInclusive<Duration>,
) -> Result<(), Problem> {
    let message = format!("use a time from {} to {}", Span(*allowed.start()), Span(*allowed.end()));
    Problem::unless(allowed.contains(&span.0), key, message)
}

fn holds_a_datagram(key: &str, size: Size) -> Result<(), Problem> {
    let enough = (MIB / 8..=1024 * MIB).contains(&size.0);
    Problem::unless(enough, key, "use a size from 128 KiB to 1 GiB")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_out_of_range_is_refused_with_its_line_and_the_range() {
        let cases = [
            ("[ip]\nttl = 0", "from 1 to 255"),
            ("[ip]\nttl = 300", "from 1 to 255"),
            ("[icmp]\nerror_rate = 2_000_000", "from 0 to 1000000"),
            ("[arp]\nlifetime = '10ms'", "use a time from 1s"),
            ("[arp]\nmax_entries = 0", "from 1 to 500000"),
            ("[reassembly]\nmemory = 4096", "from 128 KiB"),
        ];
        for (section, cause) in cases {
            let text = format!("{section}\n[[port]]\nname = 'lan'\ndriver = 'pcap'");
            let message = Config::parse(&text, "a.toml".as_ref()).unwrap_err().to_string();
            assert!(message.starts_with("a.toml:2:") && message.contains(cause), "{message}");
        }
    }
}
