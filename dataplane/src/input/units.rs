//! Sizes, rates and durations with units, for flags and configuration keys alike.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::quoted;

/// Bytes: `1500`, `64 KiB`, `1.5GB`. `kB`, `MB`, `GB` and `TB` are powers of 1000; `KiB`, and a
/// bare `K`, `M`, `G` or `T` as in the kernel's parameters, are powers of 1024.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

/// `1000`, `10k`, `100/s` and `1.5 Mpps` are packets a second; `10Gbps`, `100 Mbit/s` and `1gbit`
/// are bits a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rate {
    Packets(f64),
    Bits(f64),
}

/// A length of time: `30` (seconds), `0.5s`, `250 ms`, `1h30m`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

const SECOND: u64 = 1_000_000_000;

/// Nanoseconds in each unit, largest first, with its spellings.
const TIME_UNITS: [(u64, &[&str]); 7] = [
    (86_400 * SECOND, &["d", "day", "days"]),
    (3_600 * SECOND, &["h", "hr", "hour", "hours"]),
    (60 * SECOND, &["m", "min", "mins", "minute", "minutes"]),
    (SECOND, &["s", "sec", "secs", "second", "seconds"]),
    (1_000_000, &["ms", "msec"]),
    (1_000, &["us", "usec", "\u{b5}s", "\u{3bc}s"]),
    (1, &["ns", "nsec"]),
];

/// Splits off a leading number that is not negative. A comma is refused, since `1,500` is
/// another number in each half of the world.
fn leading_number(text: &str) -> Option<(f64, &str)> {
    let is_part = |c: char| c.is_ascii_digit() || c == '.' || c == '_';
    let mut end = text.find(|c| !is_part(c)).unwrap_or(text.len());
    if let Some(exponent) = text[end..].strip_prefix(['e', 'E']) {
        end = text.len() - exponent.trim_start_matches(is_part).len();
    }
    let number: f64 = text[..end].replace('_', "").parse().ok()?;
    (number < 1e19).then(|| (number, text[end..].trim_start()))
}

/// Splits a lower-case unit into the power of its k, m, g or t, and the rest.
fn leading_power(unit: &str) -> (i32, &str) {
    let mut prefixes = (1..).zip(['k', 'm', 'g', 't']);
    prefixes.find_map(|(power, c)| Some((power, unit.strip_prefix(c)?))).unwrap_or((0, unit))
}

fn whole(number: f64) -> Option<u64> {
    (number < u64::MAX as f64).then(|| number.round() as u64)
}

impl Size {
    fn read(text: &str) -> Option<Size> {
        let (number, unit) = leading_number(text)?;
        let unit = unit.to_lowercase();
        let (power, unit) = leading_power(&unit);
        let base: f64 = match (power, unit) {
            (0, _) if number.fract() != 0.0 => return None,
            (_, "") | (1.., "i" | "ib") => 1024.0,
            (_, "b" | "byte" | "bytes") => 1000.0,
            _ => return None,
        };
        whole(number * base.powi(power)).map(Size)
    }
}

impl Rate {
    fn read(text: &str) -> Option<Rate> {
        let (number, unit) = leading_number(text)?;
        // To some "MBps" and "MB/s" are bytes, and to others bits.
        if unit.contains("Bps") || unit.contains("B/s") {
            return None;
        }
        let unit = unit.to_lowercase();
        let (power, unit) = leading_power(&unit);
        let value = number * 1000f64.powi(power);
        match unit.trim_start() {
            "" | "/s" | "pps" | "p/s" | "packets/s" => Some(Rate::Packets(value)),
            "bps" | "b/s" | "bit" | "bit/s" | "bits/s" => Some(Rate::Bits(value)),
            _ => None,
        }
    }
}

impl Span {
    fn read(text: &str) -> Option<Span> {
        if let (seconds, "") = leading_number(text)? {
            return whole(seconds * SECOND as f64).map(|nanos| Span(Duration::from_nanos(nanos)));
        }
        let (mut nanos, mut rest) = (0u64, text);
        while !rest.is_empty() {
            let (number, after) = leading_number(rest)?;
            rest = after.trim_start_matches(char::is_alphabetic);
            let unit = after[..after.len() - rest.len()].to_lowercase();
            let (scale, _) = TIME_UNITS.iter().find(|(_, names)| names.contains(&unit.as_str()))?;
            nanos = nanos.checked_add(whole(number * *scale as f64)?)?;
            rest = rest.trim_start();
        }
        Some(Span(Duration::from_nanos(nanos)))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Duration {
        span.0
    }
}

impl fmt::Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = if self.0 == 0 { 0 } else { (self.0.trailing_zeros() / 10).min(4) };
        let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
        out.pad(&format!("{} {unit}", self.0 >> (10 * power)))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = match *self {
            Rate::Packets(value) => (value, "pps"),
            Rate::Bits(value) => (value, "bit/s"),
        };
        let mut scales = [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter();
        let (scale, prefix) = scales.find(|(scale, _)| value >= *scale).unwrap_or((1.0, ""));
        out.pad(&format!("{} {prefix}{unit}", value / scale))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0.as_nanos();
        let mut units = TIME_UNITS.iter().map(|(scale, names)| (u128::from(*scale), names[0]));
        let exact = units.find(|(scale, _)| nanos > 0 && nanos.is_multiple_of(*scale));
        let (scale, unit) = exact.unwrap_or((1, "s"));
        out.pad(&format!("{}{unit}", nanos / scale))
    }
}

/// Takes a quantity's text, or a bare number in its place.
struct TextOrNumber(&'static str);

impl de::Visitor<'_> for TextOrNumber {
    type Value = String;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.0)
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.to_owned())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(number.to_string())
    }
}

macro_rules! quantity {
    ($type:ty, $expected:literal) => {
        impl FromStr for $type {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                Self::read(text.trim())
                    .ok_or_else(|| format!("{} is not {}", quoted(text), $expected))
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                from.deserialize_any(TextOrNumber($expected))?.parse().map_err(de::Error::custom)
            }
        }
    };
}

quantity!(Size, "a size such as 1500, \"64KiB\" or \"1.5GB\"");
quantity!(Rate, "a rate such as 1000, \"1.5Mpps\" or \"10Gbit/s\"");
quantity!(Span, "a duration such as 30, \"250ms\" or \"1h30m\"");
