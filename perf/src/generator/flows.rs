//! Ranges of addresses and ports, and the walk through all their combinations.

use std::net::Ipv4Addr;
use std::str::FromStr;

use catenet_dataplane::input::quoted;
use catenet_dataplane::{Prefix, parse_address};

/// One address, `FIRST-LAST` or a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses(Range);

/// One UDP port, or `FIRST-LAST`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ports(Range);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Range {
    first: u32,
    last: u32,
}

impl Range {
    fn parse(text: &str, end: impl Fn(&str) -> Result<u32, String>) -> Result<Range, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let range = Range { first: end(first.trim())?, last: end(last.trim())? };
        if range.first > range.last {
            return Err(format!("{} ends before it begins", quoted(text)));
        }
        Ok(range)
    }
}

impl FromStr for Addresses {
    type Err = String;

    fn from_str(text: &str) -> Result<Addresses, String> {
        if text.contains('/') {
            let prefix = text.trim().parse::<Prefix>().map_err(|error| error.to_string())?;
            return Ok(Addresses(Range {
                first: prefix.address().into(),
                last: prefix.last().into(),
            }));
        }
        let address = |end: &str| parse_address(end).map(u32::from).map_err(|e| e.to_string());
        Range::parse(text, address).map(Addresses)
    }
}

impl From<Ipv4Addr> for Addresses {
    fn from(address: Ipv4Addr) -> Addresses {
        Addresses(Range { first: address.into(), last: address.into() })
    }
}

impl FromStr for Ports {
    type Err = String;

    fn from_str(text: &str) -> Result<Ports, String> {
        let wrong =
            |_| format!("{} is not a port from 0 to 65535, or a range of them", quoted(text));
        Range::parse(text, |end| end.parse::<u16>().map(u32::from).map_err(wrong)).map(Ports)
    }
}

/// One digit of the odometer. It visits each value of its range once before it wraps.
#[derive(Clone, Copy)]
struct Wheel {
    first: u32,
    count: u64,
    stride: u64,
    offset: u64,
}

impl Wheel {
    fn new(range: Range, scatter: bool) -> Wheel {
        let count = u64::from(range.last - range.first) + 1;
        // Steps of the golden ratio put each value far from all recent ones.
        let least = if scatter { (count as f64 * 0.618_033_988_75) as u64 } else { 1 };
        let stride = (least.max(1)..count).find(|&stride| gcd(stride, count) == 1).unwrap_or(1);
        Wheel { first: range.first, count, stride, offset: 0 }
    }

    #[inline]
    fn value(&self) -> u32 {
        self.first + self.offset as u32
    }

    /// True when it has come round.
    #[inline]
    fn turn(&mut self) -> bool {
        let next = self.offset + self.stride;
        self.offset = next.min(next.wrapping_sub(self.count));
        self.offset == 0
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// The destination changes with every frame, then the source, source port and destination port.
#[derive(Clone, Copy)]
pub(super) struct Flows([Wheel; 4]);

impl Flows {
    pub(super) fn new(addresses: [Addresses; 2], ports: [Ports; 2], scatter: bool) -> Flows {
        let ([source, destination], [source_port, destination_port]) = (addresses, ports);
        let ranges = [destination.0, source.0, source_port.0, destination_port.0];
        Flows(ranges.map(|range| Wheel::new(range, scatter)))
    }

    pub(super) fn is_single(&self) -> bool {
        self.0.iter().all(|wheel| wheel.count == 1)
    }

    /// The addresses and the ports of the next frame, source first.
    #[inline]
    pub(super) fn next_flow(&mut self) -> ([u32; 2], [u16; 2]) {
        let [destination, source, source_port, destination_port] = &mut self.0;
        let addresses = [source.value(), destination.value()];
        let ports = [source_port.value() as u16, destination_port.value() as u16];
        if destination.turn() && source.turn() && source_port.turn() {
            destination_port.turn();
        }
        (addresses, ports)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_combination_comes_once_a_round() {
        for scatter in [false, true] {
            let addresses = ["198.18.0.1-198.18.0.6", "198.19.0.0/26"].map(|a| a.parse().unwrap());
            let ports = ["1-2", "65533 - 65535"].map(|ports| ports.parse().unwrap());
            let mut flows = Flows::new(addresses, ports, scatter);
            let round: Vec<_> = (0..6 * 64 * 2 * 3).map(|_| flows.next_flow()).collect();
            assert_eq!(round.iter().collect::<HashSet<_>>().len(), round.len());
            assert_eq!(flows.next_flow(), round[0]);
            assert_eq!(round[1].0[1] - round[0].0[1] > 1, scatter);
        }
    }

    #[test]
    fn the_widest_range_does_not_overflow() {
        let mut wheel = Wheel::new("0.0.0.0/0".parse::<Addresses>().unwrap().0, false);
        wheel.offset = u32::MAX.into();
        assert_eq!((wheel.value(), wheel.turn(), wheel.value()), (u32::MAX, true, 0));
    }

    #[test]
    fn bad_ranges_are_refused() {
        for text in ["", "198.18.0.9-198.18.0.1", "198.18.0.1-", "198.18.0.0/33", "host"] {
            assert!(text.parse::<Addresses>().is_err(), "{text}");
        }
        for text in ["", "65536", "9-1", "-1"] {
            assert!(text.parse::<Ports>().is_err(), "{text}");
        }
    }
}
