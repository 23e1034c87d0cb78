//! A mix of frame sizes.

use std::fmt;
use std::str::FromStr;

use catenet_dataplane::input::quoted;

const SMALLEST: u16 = 64;
const MAX_ENTRIES: usize = 1 << 16;
const IMIX: &str = "64x7,594x4,1518";

/// Frame lengths with the 4-byte check sequence, as RFC 2544 counts them: `64`, `64-1518`, `imix`,
/// or a list with weights such as `64x7,594x4,1518`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sizes {
    name: String,
    lengths: Vec<u16>,
}

impl Sizes {
    /// One round of the mix, shuffled the same way every time.
    pub(super) fn lengths(&self) -> &[u16] {
        &self.lengths
    }
}

impl FromStr for Sizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Sizes, String> {
        let name = text.replace(char::is_whitespace, "").to_lowercase();
        let mut lengths = Vec::new();
        for item in name.replace("imix", IMIX).split(',') {
            let (first, last, weight) = parse_item(item).ok_or_else(|| {
                format!(
                    "{} is not a frame size such as 64, 64-1518, 64x7,1518 or imix",
                    quoted(text)
                )
            })?;
            if first < SMALLEST {
                return Err(format!(
                    "a frame has at least {SMALLEST} bytes, with its check sequence"
                ));
            }
            let more = (first..=last).flat_map(|length| std::iter::repeat_n(length, weight.into()));
            lengths.extend(more.take(MAX_ENTRIES + 1));
            if lengths.len() > MAX_ENTRIES {
                return Err(format!("a mix has at most {MAX_ENTRIES} frames; use smaller weights"));
            }
        }
        fastrand::Rng::with_seed(2544).shuffle(&mut lengths);
        Ok(Sizes { name, lengths })
    }
}

fn parse_item(item: &str) -> Option<(u16, u16, u16)> {
    let (range, weight) = item.split_once('x').unwrap_or((item, "1"));
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    let (first, last, weight) = (first.parse().ok()?, last.parse().ok()?, weight.parse().ok()?);
    (first <= last && weight > 0).then_some((first, last, weight))
}

impl fmt::Display for Sizes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sorted(text: &str) -> Vec<u16> {
        let mut lengths = text.parse::<Sizes>().unwrap().lengths;
        lengths.sort_unstable();
        lengths
    }

    #[test]
    fn ranges_weights_and_imix_expand() {
        assert_eq!(sorted("100x2, 64-66"), [64, 65, 66, 100, 100]);
        assert_eq!(sorted("IMIX"), [vec![64; 7], vec![594; 4], vec![1518]].concat());
    }

    #[test]
    fn bad_mixes_are_refused() {
        for text in ["", "60", "64,", "128-64", "64x0", "70000", "64-9000x60000"] {
            assert!(text.parse::<Sizes>().is_err(), "{text}");
        }
    }
}
