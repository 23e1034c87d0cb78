//! The cases through `catenet replay`.

use catenet_dataplane::Time;
use catenet_dataplane::capture::{LinkType, PcapWriter, Reader};

use super::packet::{Case, Output};
use super::topology::{PORTS, Setup};
use crate::common::{Dir, Run};

pub(super) fn at(microseconds: u64) -> Time {
    Time::from_nanos(microseconds * 1000)
}

/// What came out from each case's time up to the next one's. The captures stay in `dir`.
pub(super) fn run(dir: &Dir, setup: &Setup, cases: &[Case], times: &[Time]) -> Vec<Vec<Output>> {
    let mut capture = PcapWriter::new(Vec::new(), LinkType::Ethernet).unwrap();
    for (case, time) in cases.iter().zip(times) {
        case.frames.iter().for_each(|frame| capture.write(*time, frame).unwrap());
    }
    dir.write("in.pcap", capture.into_inner());
    dir.write("router.toml", &setup.config);
    let linger = if cases.iter().any(|case| case.awaited > 0) { "5" } else { "0" };
    let mut command = dir.catenet(&["replay", "-c", "router.toml", "--in", "lan=in.pcap"]);
    let counts = command.args(["--out", "out", "--linger", linger, "--json"]).run().json();
    let drops = counts["dropped"].as_object().unwrap().values();
    let ends = drops.chain([&counts["forwarded"], &counts["local"]]);
    let given: usize = cases.iter().map(|case| case.frames.len()).sum();
    assert_eq!(ends.map(|count| count.as_u64().unwrap()).sum::<u64>(), given as u64, "{counts}");

    let mut outputs = vec![Vec::new(); cases.len()];
    for (port, name) in PORTS.iter().enumerate() {
        let mut reader = Reader::open(&dir.join(&format!("out/{name}.pcap"))).unwrap();
        while let Some(record) = reader.next_record().unwrap() {
            let case = times.partition_point(|time| *time <= record.time) - 1;
            outputs[case].push(Output::parse(port, record.data));
        }
    }
    outputs
}
