//! Reading a result, and refusing one that the statistics could not use.

use std::collections::HashSet;
use std::path::Path;

use catenet_dataplane::{input, printable};
use serde::Deserialize;

use super::{FORMAT, Run, VERSION};

const MAX_BYTES: u64 = 16 << 20;

/// In millions a second: from one in a thousand seconds to more than any machine does.
const PLAUSIBLE_RATES: std::ops::RangeInclusive<f64> = 1e-9..=1e9;

/// Names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{}", printable(.0))]
pub struct ReadError(String);

/// What every version begins with.
#[derive(Deserialize)]
struct Envelope {
    format: Option<String>,
    version: Option<u32>,
}

impl Run {
    pub fn read(path: &Path) -> Result<Run, ReadError> {
        let text =
            input::read_text(path, MAX_BYTES).map_err(|error| ReadError(error.to_string()))?;
        Run::parse(&text).map_err(|cause| ReadError(format!("{}: {cause}", path.display())))
    }

    pub(crate) fn parse(text: &str) -> Result<Run, String> {
        let run: Run = serde_json::from_str(text).map_err(|error| {
            // Another format or version explains the failure better than a missing field does.
            let envelope = serde_json::from_str::<Envelope>(text).ok();
            let foreign = envelope.and_then(|e| check_format(e.format.as_deref(), e.version).err());
            foreign.unwrap_or_else(|| error.to_string())
        })?;
        check_format(Some(&run.format), Some(run.version))?;
        run.check_samples()?;
        Ok(run)
    }

    fn check_samples(&self) -> Result<(), String> {
        let mut names = HashSet::new();
        for series in self.series() {
            let name = &series.name;
            let competitors = series.competitors.iter().map(|competitor| &competitor.samples[..]);
            for samples in competitors.chain([series.samples]) {
                if samples.is_empty() {
                    return Err(format!("{name:?} has an empty list of samples"));
                }
                if let Some(bad) = samples.iter().find(|rate| !PLAUSIBLE_RATES.contains(rate)) {
                    return Err(format!("{name:?} has the sample {bad:?}, which is not a rate"));
                }
            }
            if !names.insert(name.clone()) {
                return Err(format!("{name:?} is there twice"));
            }
        }
        Ok(())
    }
}

fn check_format(format: Option<&str>, version: Option<u32>) -> Result<(), String> {
    match (format, version) {
        (Some(FORMAT), Some(VERSION)) => Ok(()),
        (Some(FORMAT), Some(other)) => {
            Err(format!("the result has version {other}, and this catenet reads version {VERSION}"))
        }
        _ => Err("not a result of `catenet bench`".to_owned()),
    }
}
