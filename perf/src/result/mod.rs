//! The stored result of a benchmark run.
//!
//! Histories keep these files for ever. A new field must be optional, and readers ignore fields
//! that they do not know; a change of meaning needs a new `VERSION`.

mod latency;
mod origin;
mod read;
mod text;

#[cfg(test)]
pub(crate) mod tests;

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

pub use latency::Latency;
pub use origin::{Commit, Machine};
pub use read::ReadError;

use crate::statistics::median;

const FORMAT: &str = "catenet-bench";
const VERSION: u32 = 1;

/// The bytes that a frame takes on the wire besides its own: preamble, delimiter and gap.
pub(crate) const WIRE_OVERHEAD: f64 = 20.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub(crate) format: String,
    pub(crate) version: u32,
    /// The version of catenet that was measured.
    pub catenet: String,
    #[serde(with = "rfc3339")]
    pub started: SystemTime,
    /// False when the run was interrupted and holds only what it had measured by then.
    pub complete: bool,
    pub commit: Option<Commit>,
    pub machine: Machine,
    /// The options that change the figures. Runs with unlike settings form separate trends, so
    /// this holds nothing that merely selects benchmarks or differs from run to run.
    pub settings: BTreeMap<String, String>,
    pub scenarios: Vec<Scenario>,
    #[serde(rename = "kernels")]
    pub microbenchmarks: Vec<Microbenchmark>,
}

/// One kind of traffic through the whole pipeline.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scenario {
    pub name: String,
    pub description: String,
    pub workers: usize,
    /// The mean length of the received frames, with their 4-byte check sequence.
    pub frame_bytes: f64,
    /// Millions of received packets a second over all workers, one figure a repetition.
    pub samples: Vec<f64>,
    /// Time-stamp counter cycles that one worker spends on a packet.
    pub cycles_per_packet: Option<f64>,
    #[serde(default)]
    pub stages: Vec<Stage>,
    pub latency: Option<Latency>,
    #[serde(default, rename = "peers")]
    pub competitors: Vec<Rates>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub figures: Vec<Figure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stage {
    pub name: String,
    /// Time-stamp counter cycles a packet.
    pub cycles: f64,
}

/// One routine measured alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Microbenchmark {
    pub name: String,
    pub description: String,
    /// What a sample counts in millions a second, in the plural: "lookups", "headers".
    pub counts: String,
    /// One for each instruction set, from "scalar" up to the one that the router would use.
    pub variants: Vec<Rates>,
    /// Measured in turn with the last variant.
    #[serde(default, rename = "peers")]
    pub competitors: Vec<Rates>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub figures: Vec<Figure>,
}

/// Something else that a benchmark found, such as a table's size. It is shown but not judged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    pub name: String,
    pub value: f64,
    pub unit: String,
}

/// The samples of a variant or of another program, in millions a second. A competitor's sample was
/// taken next to catenet's sample of the same index.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rates {
    pub name: String,
    pub samples: Vec<f64>,
}

/// A scenario or a microbenchmark's variant, as the unit that is compared and charted.
pub(crate) struct Series<'a> {
    pub(crate) name: String,
    /// The scenario or microbenchmark, as `catenet bench --only` takes it.
    pub(crate) benchmark: &'a str,
    pub(crate) unit: String,
    pub(crate) samples: &'a [f64],
    pub(crate) competitors: &'a [Rates],
}

impl Run {
    /// A run that starts now, of the commit that the running program was built in, if known.
    /// It counts as interrupted until `complete` is set.
    pub fn begin(machine: Machine, settings: BTreeMap<String, String>) -> Run {
        Run {
            format: FORMAT.to_owned(),
            version: VERSION,
            catenet: env!("CARGO_PKG_VERSION").to_owned(),
            started: SystemTime::now(),
            complete: false,
            commit: Commit::of_running_program(),
            machine,
            settings,
            scenarios: Vec::new(),
            microbenchmarks: Vec::new(),
        }
    }

    pub(crate) fn series(&self) -> impl Iterator<Item = Series<'_>> {
        let scenarios = self.scenarios.iter().map(|scenario| Series {
            name: scenario.name.clone(),
            benchmark: &scenario.name,
            unit: "Mpps".to_owned(),
            samples: &scenario.samples,
            competitors: &scenario.competitors,
        });
        scenarios.chain(self.microbenchmarks.iter().flat_map(Microbenchmark::series))
    }

    /// The machine and settings in words. Only runs with the same setup can be compared.
    pub(crate) fn setup(&self) -> String {
        let settings = self.settings.iter().map(|(key, value)| format!("; {key} {value}"));
        format!("{}{}", self.machine, settings.collect::<String>())
    }

    pub(crate) fn started_text(&self) -> String {
        humantime::format_rfc3339_seconds(self.started).to_string()
    }

    pub(crate) fn unix_seconds(&self) -> u64 {
        self.started.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
    }
}

impl Scenario {
    /// The median rate in Gbit/s of frames, without the wire's overhead.
    pub(crate) fn gbits(&self) -> f64 {
        median(&self.samples) * self.frame_bytes * 8.0 / 1e3
    }

    /// The median rate as a share of what an Ethernet of this many Gbit/s can carry.
    pub(crate) fn line_share(&self, link_gbits: f64) -> f64 {
        median(&self.samples) * (self.frame_bytes + WIRE_OVERHEAD) * 8.0 / 1e3 / link_gbits
    }
}

impl Microbenchmark {
    fn series(&self) -> impl Iterator<Item = Series<'_>> {
        self.variants.iter().enumerate().map(|(index, variant)| Series {
            name: format!("{}/{}", self.name, variant.name),
            benchmark: &self.name,
            unit: format!("M {}/s", self.counts),
            samples: &variant.samples,
            competitors: if index + 1 == self.variants.len() { &self.competitors } else { &[] },
        })
    }
}

impl Series<'_> {
    /// How many times faster than `competitor`: the median over neighbouring samples, which share
    /// the machine's passing state.
    pub(crate) fn ratio_to(&self, competitor: &Rates) -> f64 {
        let ratios =
            self.samples.iter().zip(&competitor.samples).map(|(ours, theirs)| ours / theirs);
        median(&ratios.collect::<Vec<_>>())
    }
}

mod rfc3339 {
    use std::time::SystemTime;

    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(time: &SystemTime, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&humantime::format_rfc3339_millis(*time))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SystemTime, D::Error> {
        super::read::parse_time(&String::deserialize(from)?).map_err(Error::custom)
    }
}
