//! Running captures through the whole router on their own clock, with no device or socket.

mod input;
mod offline;
mod output;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::Time;
use catenet_dataplane::input::InputError;

#[doc(hidden)]
pub use offline::Offline;

use crate::runtime::StartError;
use crate::{Config, PacketCounts};
use input::Input;
use output::Outputs;

/// The router for a replay that names none. Its subnets lie at the end of the ranges that RFC 2544
/// and RFC 5180 keep for tests, so that they take no traffic from the default routes.
const TWO_PORTS: &str = r#"
port = [
    { name = "in", driver = "pcap", address = ["198.19.255.249/30", "2001:2:0:fffe::1/126"] },
    { name = "out", driver = "pcap", address = ["198.19.255.253/30", "2001:2:0:ffff::1/126"] },
]
neighbor = [
    { address = "198.19.255.250", mac = "02:00:00:00:01:01" },
    { address = "198.19.255.254", mac = "02:00:00:00:01:02" },
    { address = "2001:2:0:fffe::2", mac = "02:00:00:00:01:01" },
    { address = "2001:2:0:ffff::2", mac = "02:00:00:00:01:02" },
]
route = [
    { prefix = "0.0.0.0/0", via = "198.19.255.254" },
    { prefix = "::/0", via = "2001:2:0:ffff::2" },
]
"#;

#[derive(Default)]
#[non_exhaustive]
pub struct Replay {
    /// Without one the router has two ports and a default route, and takes any MAC address.
    pub config: Option<Config>,
    /// Each is `[PORT=]CAPTURE`; the first port takes those that name none.
    pub inputs: Vec<PathBuf>,
    pub out: PathBuf,
    pub any_mac: bool,
    pub linger: Duration,
}

impl Replay {
    pub fn run(self) -> Result<PacketCounts, StartError> {
        let bad_capture = |error: InputError| StartError::Input(error.to_string());
        let any_mac = self.any_mac || self.config.is_none();
        let two_ports =
            || Config::parse(TWO_PORTS, Path::new("")).expect("the built-in router is valid");
        let config = Arc::new(self.config.unwrap_or_else(two_ports));

        let named = self.inputs.iter().map(|argument| input::resolve(&config, argument));
        let named = named.collect::<Result<Vec<_>, _>>().map_err(StartError::Input)?;
        let inputs = named.iter().map(|(port, path)| Input::open(&config, *port, path, any_mac));
        let mut inputs = inputs.collect::<Result<Vec<_>, _>>().map_err(bad_capture)?;
        // The earliest frame first; at equal times, the capture that was named first.
        let mut due = BinaryHeap::new();
        for (index, input) in inputs.iter_mut().enumerate() {
            due.extend(input.advance().map_err(bad_capture)?.map(|time| Reverse((time, index))));
        }

        let start = due.peek().map_or(Time::ZERO, |Reverse((time, _))| *time);
        let mut router = Offline::new(config.clone(), any_mac, start)?;
        let paths: Vec<_> = named.iter().map(|(_, path)| path.as_path()).collect();
        let mut outputs = Outputs::create(&config, &self.out, &paths)?;
        while let Some(Reverse((time, index))) = due.pop() {
            let input = &mut inputs[index];
            let mut sink = |port, time, frame: &[u8]| outputs.write(port, time, frame);
            router.advance(time, &mut sink);
            router.receive(input.port, input.frame(), &mut sink);
            outputs.check()?;
            due.extend(input.advance().map_err(bad_capture)?.map(|time| Reverse((time, index))));
        }
        if !self.linger.is_zero() {
            router.advance(router.now() + self.linger, &mut |port, time, frame| {
                outputs.write(port, time, frame)
            });
        }
        outputs.finish()?;
        Ok(router.finish().packets)
    }
}
