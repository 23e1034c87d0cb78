//! A table and its destinations, in the files that the competitors read.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use tempfile::TempDir;

use crate::testbed::{Model, RouteTable, exit};

pub(crate) struct Workload(TempDir);

impl Workload {
    pub(crate) fn write(
        table: &RouteTable,
        model: &Model,
        addresses: &[Ipv4Addr],
    ) -> io::Result<Workload> {
        let workload = Workload(tempfile::tempdir()?);
        table.write(&workload.file("routes.txt"))?;
        let rule = |out: &mut dyn io::Write, prefix| writeln!(out, "R{prefix} {}", exit(prefix));
        table.write_lines(&workload.file("l3fwd4.cfg"), rule)?;
        // l3fwd will not start without one.
        fs::write(workload.file("l3fwd6.cfg"), "R2001:0db8:0000:0000:0000:0000:0000:0000/64 1\n")?;
        let records = addresses.iter().flat_map(|address| {
            let port = model.verdict(*address).required_exit().unwrap_or(0);
            [address.octets(), u32::from(port).to_ne_bytes()]
        });
        fs::write(workload.file("flows.bin"), records.collect::<Vec<_>>().as_flattened())?;
        Ok(workload)
    }

    pub(super) fn dir(&self) -> &Path {
        self.0.path()
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }
}
