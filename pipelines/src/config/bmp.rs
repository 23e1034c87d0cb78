//! `[bmp]` and `[[bmp.station]]`.

use std::net::SocketAddr;
use std::time::Duration;

use catenet_control::bmp::{FeedSettings, Version};
use catenet_dataplane::input::units::{Size, Span};
use serde::Deserialize;

use super::{Config, Problem};

const MAX_STATIONS: usize = 16;
const MAX_NAME: usize = 255;
const STATISTICS_INTERVAL: Duration = Duration::from_secs(60);
const QUEUE: Size = Size(64 << 20);
const QUEUE_SIZES: std::ops::RangeInclusive<Size> = Size(64 << 10)..=Size(4 << 30);

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Bmp {
    name: Option<String>,
    #[serde(rename = "station")]
    stations: Vec<Station>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Station {
    address: SocketAddr,
    #[serde(default)]
    version: Version,
    statistics_interval: Option<Span>,
    queue: Option<Size>,
}

impl Bmp {
    pub(super) fn check(&self, _config: &Config) -> Result<(), Problem> {
        let plain = |name: &String| name.is_ascii() && name.len() <= MAX_NAME;
        let message = format!("use up to {MAX_NAME} ASCII characters");
        Problem::unless(self.name.as_ref().is_none_or(plain), "bmp.name", message)?;
        let message = format!("BMP has at most {MAX_STATIONS} stations");
        Problem::unless(self.stations.len() <= MAX_STATIONS, "bmp.station", message)?;
        for (index, station) in self.stations.iter().enumerate() {
            let key = |name: &str| format!("bmp.station.{index}.{name}");
            let address = station.address;
            let usable = address.port() != 0 && !address.ip().is_unspecified();
            Problem::unless(usable, key("address"), "give the station's own address and port")?;
            let first = self.stations[..index].iter().all(|other| other.address != address);
            Problem::unless(first, key("address"), "this station is given twice")?;
            let calm =
                station.statistics_interval.is_none_or(|s| s.0.is_zero() || s.0.as_secs() > 0);
            Problem::unless(calm, key("statistics_interval"), "use 0 for none, or at least 1 s")?;
            let message = format!("use from {} to {}", QUEUE_SIZES.start(), QUEUE_SIZES.end());
            let in_range = station.queue.is_none_or(|size| QUEUE_SIZES.contains(&size));
            Problem::unless(in_range, key("queue"), message)?;
        }
        Ok(())
    }

    pub(crate) fn stations(&self) -> Vec<(SocketAddr, FeedSettings)> {
        let settings = |station: &Station| {
            let interval = station.statistics_interval.map_or(STATISTICS_INTERVAL, |span| span.0);
            FeedSettings {
                version: station.version,
                name: self.name.clone().unwrap_or_else(host_name),
                statistics_interval: (!interval.is_zero()).then_some(interval),
                queue_limit: station.queue.unwrap_or(QUEUE).0 as usize,
            }
        };
        self.stations.iter().map(|station| (station.address, settings(station))).collect()
    }
}

fn host_name() -> String {
    let name = std::fs::read_to_string("/proc/sys/kernel/hostname");
    name.map_or_else(|_| "catenet".to_owned(), |name| name.trim().to_owned())
}
