//! Ethernet addresses.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct MacAddr(pub [u8; 6]);

impl MacAddr {
    pub const BROADCAST: MacAddr = MacAddr([0xff; 6]);
    pub const ZERO: MacAddr = MacAddr([0; 6]);

    /// Multicast or broadcast.
    #[inline]
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl FromStr for MacAddr {
    type Err = String;

    /// Takes six groups split by colons or dashes, three by dots or dashes, or twelve bare digits.
    fn from_str(text: &str) -> Result<MacAddr, String> {
        let wrong = || format!("{text:?} is not a MAC address such as 02:00:00:00:00:01");
        let separator = text.chars().find(|c| ":-.".contains(*c)).unwrap_or(':');
        let groups: Vec<&str> = text.split(separator).collect();
        let digits = match groups.len() {
            6 => 1..=2,
            3 => 4..=4,
            1 => 12..=12,
            _ => return Err(wrong()),
        };
        let mut value = 0u64;
        for group in groups {
            if !digits.contains(&group.len()) || !group.bytes().all(|b| b.is_ascii_hexdigit()) {
                return Err(wrong());
            }
            value = value << (4 * digits.end())
                | u64::from_str_radix(group, 16).map_err(|_| wrong())?;
        }
        let [_, _, bytes @ ..] = value.to_be_bytes();
        Ok(MacAddr(bytes))
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        out.pad(&format!("{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}"))
    }
}

impl fmt::Debug for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

crate::serde_as_text!(MacAddr);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_the_same_address() {
        let spellings =
            ["02:00:5e:10:0a:ff", "02-00-5E-10-0A-FF", "0200.5e10.0aff", "2:0:5e:10:a:ff"];
        for text in spellings.into_iter().chain(["02005e100aff", "02.00.5e.10.0a.ff"]) {
            assert_eq!(text.parse(), Ok(MacAddr([2, 0, 0x5e, 0x10, 0x0a, 0xff])), "{text}");
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in ["", "02:00:5e:10:0a", "02:00-5e:10:0a:ff", "+2:00:5e:10:0a:ff", "200.5e10.aff"]
        {
            assert!(text.parse::<MacAddr>().is_err(), "{text}");
        }
    }
}
