//! A table and its traffic, in the files that the competitors and the synthetic NICs read.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use catenet_dataplane::Prefix;
use tempfile::TempDir;

use crate::testbed::{
    Layout, MOST_PATHS, Model, Peering, RouteTable, Traffic, exit, tag_len, topology,
};

/// Where `ringnic.c` finds a flow's number in an untagged frame.
const FLOW_NUMBER_AT: usize = 54;

pub(crate) struct Workload(TempDir);

impl Workload {
    /// For the ideal NIC and `rte_fib`.
    pub(crate) fn write(
        table: &RouteTable,
        model: &Model,
        addresses: &[Ipv4Addr],
    ) -> io::Result<Workload> {
        // Zero stands for no route. Without a peering, a next hop's number is its port's.
        let number = |prefix| match table.peering() {
            Some(peering) => u32::from(peering.first_path(prefix).0) + 1,
            None => exit(prefix).into(),
        };
        let workload = Workload::of_routes(table, number)?;
        let records = addresses.iter().flat_map(|address| {
            [address.octets(), model.route(*address).map_or(0, number).to_ne_bytes()]
        });
        fs::write(workload.file("flows.bin"), records.collect::<Vec<_>>().as_flattened())?;
        Ok(workload)
    }

    /// For the ring NIC. l3fwd knows no tags or equal paths and has one neighbour on each port, so
    /// it gets the same packets untagged, and the port of each route's first path.
    pub(crate) fn write_ring(
        table: &RouteTable,
        model: &Model,
        peering: Peering,
    ) -> io::Result<Workload> {
        let workload =
            Workload::of_routes(table, |prefix| peering.port(peering.first_path(prefix)).into())?;
        for (router, layout) in [("catenet", peering.layout), ("l3fwd", Layout::Plain)] {
            let (peering, mut frames, mut paths) = (Peering { layout, ..peering }, vec![], vec![]);
            let traffic = Traffic::peering(table, model, peering);
            for (number, (destination, mut frame)) in (0u32..).zip(traffic.peering_frames()) {
                let at = FLOW_NUMBER_AT + tag_len(&frame);
                frame[at..][..4].copy_from_slice(&number.to_ne_bytes());
                frames.extend_from_slice(&frame);
                let route = model.route(destination).expect("the traffic is all under routes");
                let hops = Vec::from_iter(peering.paths(route));
                paths.extend((0..MOST_PATHS).flat_map(|at| hops[at % hops.len()].0.to_ne_bytes()));
            }
            let next_hops = peering.all().flat_map(|hop| {
                let port = peering.port(hop);
                let mac = if router == "l3fwd" { topology::neighbor_mac(port) } else { hop.mac() };
                let words = [port.into(), peering.vlan(hop).unwrap_or(0)].map(u16::to_ne_bytes);
                [&mac.0[..], words.as_flattened()].concat()
            });
            for (kind, bytes) in
                [("frames", frames), ("paths", paths), ("next-hops", next_hops.collect())]
            {
                fs::write(workload.file(&format!("{router}-{kind}.bin")), bytes)?;
            }
        }
        Ok(workload)
    }

    /// `number` is what DPDK's table holds for a route.
    fn of_routes(table: &RouteTable, number: impl Fn(Prefix) -> u32) -> io::Result<Workload> {
        let workload = Workload(tempfile::tempdir()?);
        table.write(&workload.file("routes.txt"))?;
        let rule = |out: &mut dyn io::Write, prefix| writeln!(out, "R{prefix} {}", number(prefix));
        table.write_lines(&workload.file("l3fwd4.cfg"), rule)?;
        // l3fwd will not start without one.
        fs::write(workload.file("l3fwd6.cfg"), "R2001:0db8:0000:0000:0000:0000:0000:0000/64 1\n")?;
        Ok(workload)
    }

    pub(super) fn dir(&self) -> &Path {
        self.0.path()
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }
}
