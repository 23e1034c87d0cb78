//! A latency distribution as it is stored.

use std::fmt;
use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::read::ZlibDecoder;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use serde::{Deserialize, Serialize};

/// In the V2 encoding, what comes before the counts, and the bit that says a count has more bytes.
const HEADER_LEN: usize = 40;
const CONTINUES: u8 = 0x80;

/// The percentiles are there for scripts; the histogram holds everything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    /// The load under which it was measured.
    pub offered_mpps: f64,
    pub count: u64,
    pub min_ns: u64,
    pub mean_ns: u64,
    pub p50_ns: u64,
    pub p90_ns: u64,
    pub p99_ns: u64,
    pub p99_9_ns: u64,
    pub p99_99_ns: u64,
    pub max_ns: u64,
    /// Nanoseconds, in HdrHistogram's compressed V2 encoding and then base64.
    histogram: String,
}

impl Latency {
    pub(crate) const HEADINGS: [&str; 6] = ["p50", "p90", "p99", "p99.9", "p99.99", "max"];

    /// A histogram for `from_histogram`: nanoseconds up to an hour, to within 1%. Finer buckets
    /// would make each stored result several times larger.
    pub fn empty_histogram() -> Histogram<u64> {
        Histogram::new_with_bounds(1, 3_600_000_000_000, 2).expect("the bounds are valid")
    }

    /// `None` if the histogram is empty.
    pub fn from_histogram(nanos: &Histogram<u64>, offered_mpps: f64) -> Option<Latency> {
        if nanos.is_empty() {
            return None;
        }
        let mut encoded = Vec::new();
        V2DeflateSerializer::new().serialize(nanos, &mut encoded).ok()?;
        Some(Latency {
            offered_mpps,
            count: nanos.len(),
            min_ns: nanos.min(),
            mean_ns: nanos.mean().round() as u64,
            p50_ns: nanos.value_at_quantile(0.5),
            p90_ns: nanos.value_at_quantile(0.9),
            p99_ns: nanos.value_at_quantile(0.99),
            p99_9_ns: nanos.value_at_quantile(0.999),
            p99_99_ns: nanos.value_at_quantile(0.9999),
            max_ns: nanos.max(),
            histogram: BASE64_STANDARD.encode(encoded),
        })
    }

    /// `None` if the stored text is damaged.
    pub(crate) fn histogram(&self) -> Option<Histogram<u64>> {
        let compressed = BASE64_STANDARD.decode(&self.histogram).ok()?;
        let mut plain = Vec::new();
        ZlibDecoder::new(compressed.get(8..)?).take(1 << 20).read_to_end(&mut plain).ok()?;
        // The library would reserve whatever length the header claims.
        let claimed = u32::from_be_bytes(*plain.get(4..)?.first_chunk()?);
        if claimed as usize > plain.len() {
            return None;
        }
        // Its arithmetic also overflows on huge counts and runs. Six bytes hold two trillion.
        let mut counts = plain.get(HEADER_LEN..)?.windows(6);
        if counts.any(|bytes| bytes.iter().all(|byte| byte & CONTINUES != 0)) {
            return None;
        }
        Deserializer::new().deserialize(&mut plain.as_slice()).ok()
    }

    /// The figures under `HEADINGS`.
    pub(crate) fn percentiles(&self) -> [u64; 6] {
        [self.p50_ns, self.p90_ns, self.p99_ns, self.p99_9_ns, self.p99_99_ns, self.max_ns]
    }

    /// `percentiles`, each with a fitting unit.
    pub(crate) fn cells(&self) -> [String; 6] {
        self.percentiles().map(Latency::cell)
    }

    pub(crate) fn cell(nanos: u64) -> String {
        match nanos {
            0..1_000 => format!("{nanos} ns"),
            1_000..1_000_000 => format!("{:.1} us", nanos as f64 / 1e3),
            _ => format!("{:.1} ms", nanos as f64 / 1e6),
        }
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = Latency::HEADINGS.iter().zip(self.cells());
        let figures: Vec<String> = figures.map(|(name, cell)| format!("{name} {cell}")).collect();
        out.write_str(&figures.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use hdrhistogram::serialization::V2Serializer;

    use super::*;

    fn read_back(counts: &[u8]) -> Option<u64> {
        let (mut sound, mut plain) = (Latency::empty_histogram(), Vec::new());
        sound.record(1).unwrap();
        V2Serializer::new().serialize(&sound, &mut plain).unwrap();
        plain[4..8].copy_from_slice(&(counts.len() as u32).to_be_bytes());
        let mut packer = flate2::write::ZlibEncoder::new(vec![0; 8], Default::default());
        packer.write_all(&[&plain[..HEADER_LEN], counts].concat()).unwrap();
        let histogram = BASE64_STANDARD.encode(packer.finish().unwrap());
        let stored = Latency { histogram, ..Latency::from_histogram(&sound, 1.0).unwrap() };
        stored.histogram().map(|histogram| histogram.len())
    }

    #[test]
    fn counts_and_runs_that_would_overflow_are_damage() {
        assert_eq!(read_back(&[0x80, 0x80, 0x80, 0x80, 0x80, 0x02]), Some(1 << 35));
        assert_eq!(read_back(&[0xff; 9]), None);
        assert_eq!(read_back(&[&[0xfe][..], &[0xff; 8]].concat().repeat(3)), None);
    }
}
