//! Reading a result, and refusing one that the statistics could not use.

use std::collections::HashSet;
use std::path::Path;
use std::time::{Duration, SystemTime};

use catenet_dataplane::{input, printable};
use serde::Deserialize;

use super::{FORMAT, Run, VERSION};

const MAX_BYTES: u64 = 16 << 20;
const YEAR_10000: u64 = 253_402_300_800;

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

/// RFC 3339 with any offset, which may also be written as `date +%z` does.
pub(super) fn parse_time(text: &str) -> Result<SystemTime, String> {
    let read = || {
        let text = text.trim().to_ascii_uppercase();
        let (local, zone) = text.split_at(text.rfind(['Z', '+', '-']).filter(|at| *at > 10)?);
        let local = humantime::parse_rfc3339_weak(local.trim_end()).ok()?;
        let (sign, digits) = (&zone[..1], zone[1..].replace(':', ""));
        let number = digits.parse::<u64>().ok();
        let (hours, minutes) = match (sign, digits.len()) {
            ("Z", 0) => (0, 0),
            ("+" | "-", 2) => (number?, 0),
            ("+" | "-", 4) => (number? / 100, number? % 100),
            _ => return None,
        };
        let offset = Duration::from_mins(hours * 60 + minutes);
        let time = if sign == "+" { local - offset } else { local + offset };
        // Outside these years a time cannot be written again.
        let writable = time.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs() < YEAR_10000;
        (hours < 24 && minutes < 60 && writable).then_some(time)
    };
    read().ok_or_else(|| {
        format!("{} is not a time such as 2026-01-31T12:00:00+01:00", input::quoted(text))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_may_have_any_offset_but_needs_one() {
        let noon = humantime::parse_rfc3339("2026-01-31T12:00:00.5Z").ok();
        for time in ["T13:00:00.5+01:00", " 06:30:00.500-0530", "T14:00:00.5+02", "t12:00:00.5z"] {
            assert_eq!(parse_time(&format!("2026-01-31{time}")).ok(), noon, "{time}");
        }
        for wrong in [
            "2026-01-31T12:00:00",
            "2026-01-31T12:00:00+25:00",
            "1970-01-01T00:00:00+01",
            "9999-12-31T23:59:59-01",
        ] {
            assert!(parse_time(wrong).unwrap_err().contains("is not a time"), "{wrong}");
        }
    }
}
