//! The routing tables that are measured on: made up, or read from the user's file.

use std::fs::File;
use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use catenet_dataplane::input::{InputError, Place};
use catenet_dataplane::{IpFamily, IpPrefix, Prefix, Prefix6};
use catenet_pipelines::routing::route_file;
use fastrand::Rng;
use rayon::prelude::*;
use rustix::fs::{MemfdFlags, memfd_create};

use super::topology::{self, EXITS, NOWHERE, PORTS, is_reserved};
use super::{Peering, internet6};

/// How many prefixes of each length from /8 to /24 a RIPE RIS peer announced in May 2026.
const INTERNET_LENGTHS: [usize; 17] = [
    16, 14, 39, 95, 297, 584, 1201, 2129, 13_635, 8347, 13_387, 25_516, 45_627, 52_463, 113_741,
    107_869, 657_365,
];
/// Real prefixes crowd together, which caches reward. This many /18s give about the same crowding.
const NEIGHBORHOODS: usize = 104_000;
const LONGEST_RUN: u32 = 8;
pub(crate) const USUAL_SEED: u64 = 1;

/// Sorted, distinct prefixes, none of them reserved. Each leaves by its [`exit`], unless there is
/// a peering.
#[derive(Clone)]
pub(crate) struct RouteTable {
    prefixes: Vec<IpPrefix>,
    peering: Option<Peering>,
    /// For what is made from the table, such as its traffic.
    seed: u64,
    /// The same as a route file, in memory.
    file: OnceLock<Arc<File>>,
}

/// A route's seed for what is chosen for it.
pub(super) fn key(prefix: IpPrefix) -> u64 {
    let address = match prefix {
        IpPrefix::V4(prefix) => u64::from(prefix.address().to_bits()) << 8,
        IpPrefix::V6(prefix) => {
            let bits = prefix.address().to_bits();
            (bits >> 64) as u64 ^ (bits as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        }
    };
    address ^ u64::from(prefix.length())
}

/// The port that a route leads to: a hash, so that neighbouring routes tell nothing of each other.
pub(crate) fn exit(prefix: IpPrefix) -> u8 {
    Rng::with_seed(key(prefix)).u8(EXITS)
}

/// The port that a route moves to and back from while it churns.
pub(crate) fn second_exit(prefix: IpPrefix) -> u8 {
    EXITS.start + exit(prefix) % EXITS.len() as u8
}

fn random(seed: u64, purpose: u64) -> Rng {
    Rng::with_seed(seed.wrapping_sub(USUAL_SEED).rotate_left(8) ^ purpose)
}

/// Random routes. They come in the table's order, in which the model is quick.
fn draw<'a>(
    prefixes: &'a [IpPrefix],
    count: usize,
    random: &mut Rng,
) -> impl Iterator<Item = IpPrefix> + use<'a> {
    let mut routes: Vec<u32> = (0..count).map(|_| random.u32(..prefixes.len() as u32)).collect();
    routes.par_sort_unstable();
    routes.into_iter().map(|route| prefixes[route as usize])
}

impl RouteTable {
    pub(crate) fn of(prefixes: impl IntoIterator<Item = impl Into<IpPrefix>>) -> RouteTable {
        let mut prefixes: Vec<_> =
            prefixes.into_iter().map(Into::into).filter(|p| !is_reserved(*p)).collect();
        prefixes.par_sort_unstable();
        prefixes.dedup();
        RouteTable { prefixes, peering: None, seed: USUAL_SEED, file: OnceLock::new() }
    }

    pub(crate) fn with_seed(self, seed: u64) -> RouteTable {
        RouteTable { seed, ..self }
    }

    /// This table with the routes of another.
    pub(crate) fn and(&self, other: &RouteTable) -> RouteTable {
        RouteTable::of([self.prefixes(), other.prefixes()].concat()).with_seed(self.seed)
    }

    /// The same prefixes, with the next hops of `peering`.
    pub(crate) fn over(&self, peering: Peering) -> RouteTable {
        RouteTable { peering: Some(peering), file: OnceLock::new(), ..self.clone() }
    }

    pub(crate) fn peering(&self) -> Option<Peering> {
        self.peering
    }

    /// Each `purpose` has numbers of its own.
    pub(crate) fn random(&self, purpose: u64) -> Rng {
        random(self.seed, purpose)
    }

    pub(crate) fn one_route() -> RouteTable {
        RouteTable::of([Prefix::covering(Ipv4Addr::new(203, 0, 113, 0), 24)])
    }

    /// The same million routes for each seed, with the prefix lengths of a real table.
    pub(crate) fn internet(seed: u64) -> RouteTable {
        let mut random = random(seed, 1);
        let centers: Vec<u32> = (0..NEIGHBORHOODS).map(|_| random.u32(..224 << 24)).collect();
        let mut prefixes = Vec::new();
        for (length, count) in (8..).zip(INTERNET_LENGTHS) {
            let mut taken = vec![false; 1 << length];
            let goal = prefixes.len() + count;
            while prefixes.len() < goal {
                let start = centers[random.usize(..NEIGHBORHOODS)] ^ random.u32(..1 << 14);
                let run = if length < 20 { 1 } else { random.u32(1..=LONGEST_RUN) };
                for step in 0..run {
                    let number = (start >> (32 - length)) ^ step;
                    let prefix = Prefix::covering((number << (32 - length)).into(), length);
                    let fresh = !std::mem::replace(&mut taken[number as usize], true);
                    let free = !is_reserved(prefix) && !prefix.contains(NOWHERE);
                    if fresh && free && prefixes.len() < goal {
                        prefixes.push(prefix);
                    }
                }
            }
        }
        RouteTable::of(prefixes).with_seed(seed)
    }

    pub(crate) fn internet6(seed: u64) -> RouteTable {
        RouteTable::of(internet6::prefixes(random(seed, 6))).with_seed(seed)
    }

    /// Two million /32s: one at a random place in every eight addresses of 10.0.0.0/8.
    pub(crate) fn hosts(seed: u64) -> RouteTable {
        let mut random = random(seed, 2);
        let address = |index: u32| Ipv4Addr::from(10 << 24 | index << 3 | random.u32(..8));
        RouteTable::of((0..2_000_000).map(address).map(Prefix::host)).with_seed(seed)
    }

    /// The prefixes of a route file. Its next hops are not on our links, so they are ignored.
    pub(crate) fn read(path: &Path, family: IpFamily) -> Result<RouteTable, InputError> {
        let (table, own) = match family {
            IpFamily::V4 => {
                let file = route_file::load(path, route_file::Ipv6::Skip)?;
                (RouteTable::of(file.routes().iter().map(|route| route.prefix)), "198.18.0.0/15")
            }
            IpFamily::V6 => {
                let file = route_file::load(path, route_file::Ipv6::Read)?;
                (RouteTable::of(file.routes6().iter().map(|route| route.prefix)), "2001:db8::/32")
            }
        };
        if table.prefixes.is_empty() {
            let cause =
                format!("there is no unicast {family} route outside {own} to send traffic to");
            return Err(InputError::new(path, Place::Whole, cause));
        }
        Ok(table)
    }

    pub(crate) fn prefixes(&self) -> &[IpPrefix] {
        &self.prefixes
    }

    /// The IPv4 prefixes, and the IPv6 ones.
    pub(super) fn families(&self) -> (&[IpPrefix], &[IpPrefix]) {
        self.prefixes.split_at(self.prefixes.partition_point(|prefix| prefix.v4().is_some()))
    }

    pub(crate) fn has_ipv6(&self) -> bool {
        !self.families().1.is_empty()
    }

    /// Addresses under random IPv4 routes.
    pub(crate) fn destinations(&self, count: usize, random: &mut Rng) -> Vec<Ipv4Addr> {
        let routes = draw(self.families().0, count, random).filter_map(IpPrefix::v4);
        let under = |prefix: Prefix| loop {
            let address = random.u32(prefix.address().to_bits()..=prefix.last().to_bits()).into();
            if !is_reserved(Prefix::host(address)) {
                break address;
            }
        };
        routes.map(under).collect()
    }

    pub(crate) fn destinations6(&self, count: usize, random: &mut Rng) -> Vec<Ipv6Addr> {
        let routes = draw(self.families().1, count, random).filter_map(IpPrefix::v6);
        let under = |prefix: Prefix6| loop {
            let address = random.u128(prefix.address().to_bits()..=prefix.last().to_bits()).into();
            if !is_reserved(Prefix6::host(address)) {
                break address;
            }
        };
        routes.map(under).collect()
    }

    pub(crate) fn shuffled_destinations(&self, count: usize) -> Vec<Ipv4Addr> {
        let mut random = self.random(5);
        let mut addresses = self.destinations(count, &mut random);
        random.shuffle(&mut addresses);
        addresses
    }

    /// The `[routes]` that give the table to a router in this process, for as long as it exists.
    pub(crate) fn section(&self) -> Result<String, String> {
        let path = |file: &File| format!("/proc/self/fd/{}", file.as_raw_fd());
        let write = || -> io::Result<File> {
            let file = File::from(memfd_create("routes", MemfdFlags::CLOEXEC)?);
            self.write(path(&file).as_ref()).map(|()| file)
        };
        let file = match self.file.get() {
            Some(file) => file,
            None => {
                let file = write().map_err(|cause| format!("cannot write the table: {cause}"))?;
                self.file.get_or_init(|| Arc::new(file))
            }
        };
        Ok(format!("[routes]\nfiles = ['{}']\n", path(file)))
    }

    /// Writes the table as a route file.
    pub(crate) fn write(&self, path: &Path) -> io::Result<()> {
        let endings = IpFamily::ALL.map(|family| self.endings(family));
        self.write_lines(path, |out, prefix| {
            let first =
                self.peering.map_or_else(|| exit(prefix).into(), |it| it.first_path(prefix).0);
            writeln!(out, "{prefix}{}", endings[prefix.family() as usize][usize::from(first)])
        })
    }

    /// The next hops in a route's line, by its first next hop or else by its exit.
    fn endings(&self, family: IpFamily) -> Vec<String> {
        let Some(peering) = self.peering else {
            return PORTS
                .map(|port| format!(" via {}", topology::neighbor_in(family, port)))
                .collect();
        };
        let word = if peering.path_count() > 1 { "nexthop via" } else { "via" };
        let via = |(path, hop)| {
            let weight = peering.weight(path).map_or(String::new(), |it| format!(" weight {it}"));
            format!(" {word} {}{weight}", peering.address_in(family, hop))
        };
        peering
            .all()
            .map(|first| peering.paths_from(first).enumerate().map(via).collect())
            .collect()
    }

    fn write_lines(
        &self,
        path: &Path,
        line: impl Fn(&mut dyn Write, IpPrefix) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut out = io::BufWriter::new(File::create(path)?);
        self.prefixes.iter().try_for_each(|prefix| line(&mut out, *prefix))?;
        out.flush()
    }
}
