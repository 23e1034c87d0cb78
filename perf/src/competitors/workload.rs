//! A table and its traffic, in the files that the competitors and the synthetic NICs read.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::{fs, io};

use catenet_dataplane::{IpFamily, IpPrefix};
use tempfile::TempDir;

use crate::testbed::{
    Layout, MOST_PATHS, Model, Peering, RouteTable, Traffic, exit, tag_len, topology,
};

/// Where `ringnic.c` finds a flow's number in an untagged frame.
const FLOW_NUMBER_AT: usize = 54;

pub(crate) struct Workload {
    dir: TempDir,
    pub(super) has_ipv6: bool,
}

impl Workload {
    /// For the ideal NIC and `rte_fib`.
    pub(crate) fn write(
        table: &RouteTable,
        model: &Model,
        addresses: &[Ipv4Addr],
    ) -> io::Result<Workload> {
        let records = addresses.iter().flat_map(|address| {
            [address.octets(), number_for(table, model.route(*address)).to_ne_bytes()]
        });
        Workload::of_lookups(table, records.collect::<Vec<_>>().as_flattened())
    }

    /// For `rte_fib6`.
    pub(crate) fn write6(
        table: &RouteTable,
        model: &Model,
        addresses: &[Ipv6Addr],
    ) -> io::Result<Workload> {
        let records = addresses.iter().flat_map(|address| {
            address
                .octets()
                .into_iter()
                .chain(number_for(table, model.route(*address)).to_ne_bytes())
        });
        Workload::of_lookups(table, &records.collect::<Vec<_>>())
    }

    fn of_lookups(table: &RouteTable, flows: &[u8]) -> io::Result<Workload> {
        let workload = Workload::of_routes(table, |prefix| number_for(table, Some(prefix)))?;
        fs::write(workload.file("flows.bin"), flows).map(|()| workload)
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
    fn of_routes(table: &RouteTable, number: impl Fn(IpPrefix) -> u32) -> io::Result<Workload> {
        let workload = Workload { dir: tempfile::tempdir()?, has_ipv6: table.has_ipv6() };
        table.write(&workload.file("routes.txt"))?;
        // l3fwd will not start without a route of each family.
        for (family, name, stand_in) in [
            (IpFamily::V4, "l3fwd4.cfg", "R203.0.113.0/24 1\n"),
            (IpFamily::V6, "l3fwd6.cfg", "R2001:db8::/64 1\n"),
        ] {
            let own = table.prefixes().iter().filter(|prefix| prefix.family() == family);
            let rules: String = own.map(|it| format!("R{it} {}\n", number(*it))).collect();
            fs::write(workload.file(name), if rules.is_empty() { stand_in } else { &rules })?;
        }
        Ok(workload)
    }

    pub(super) fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }
}

/// Zero stands for no route. Without a peering, a next hop's number is its port's.
fn number_for(table: &RouteTable, route: Option<IpPrefix>) -> u32 {
    route.map_or(0, |prefix| match table.peering() {
        Some(peering) => u32::from(peering.first_path(prefix).0) + 1,
        None => exit(prefix).into(),
    })
}
