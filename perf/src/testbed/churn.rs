//! Route updates: the table's first load, and a loop of announcements and withdrawals.

use std::path::Path;
use std::time::{Duration, Instant};

use catenet_control::rib::{NextHopSet, Route, RouteSet, Source};
use catenet_dataplane::fib::Forwarding;
use catenet_dataplane::input::{self, InputError, Lines, Place, quoted};
use catenet_dataplane::{IpFamily, IpPrefix, Prefix, Prefix6};
use catenet_pipelines::routing::{self, Routing};
use parking_lot::Mutex;

use super::table::{RouteTable, exit, second_exit};
use super::topology::{self, PORTS, is_reserved};

const SOURCE: Source = Source::Bgp;
const MOST_UPDATES: usize = 50_000_000;
/// As many as a routing protocol applies before it lets go of the table.
const UPDATES_PER_LOCK: usize = 500;
const ROUTES_VERIFIED: usize = 10_000;
/// In place of an exit.
const WITHDRAWN: u8 = topology::ENTRY;

// In a day, a RIPE RIS peer sent 1.3 updates a route, to an eighth of the routes.
const UPDATES_PER_ROUTE: f64 = 1.3;
const ROUTES_PER_CHURNED: usize = 8;
const SHARE_WITHDRAWN: f64 = 0.03;

/// Indexed by port.
fn routes(family: IpFamily) -> Vec<Route> {
    let route = |port| Route::new(SOURCE, NextHopSet::via([topology::neighbor_in(family, port)]));
    PORTS.map(route).collect()
}

/// `table` is of one family.
pub(crate) fn install(table: &RouteTable, routing: &Mutex<Routing>) -> Result<(), String> {
    let mut set = RouteSet::default();
    let shared: Vec<u32> =
        routes(table.prefixes()[0].family()).into_iter().map(|route| set.share(route)).collect();
    for &prefix in table.prefixes() {
        set.push_shared(prefix, shared[usize::from(exit(prefix))]);
    }
    routing::replace(routing, SOURCE, set).map_err(|cause| cause.to_string())
}

pub(crate) struct Churn {
    /// Sorted, distinct and of one family.
    prefixes: Vec<IpPrefix>,
    /// A place in `prefixes`, and whether it is announced or withdrawn.
    updates: Vec<(u32, bool)>,
}

impl Churn {
    pub(crate) fn synthetic(table: &RouteTable) -> Churn {
        let prefixes: Vec<_> =
            table.prefixes().iter().copied().step_by(ROUTES_PER_CHURNED).collect();
        let mut random = table.random(3);
        let update = |_| (random.u32(..prefixes.len() as u32), random.f64() >= SHARE_WITHDRAWN);
        let count = (table.prefixes().len() as f64 * UPDATES_PER_ROUTE) as usize;
        Churn { updates: (0..count).map(update).collect(), prefixes }
    }

    /// Reads lines of `A PREFIX` and `W PREFIX`.
    pub(crate) fn read(path: &Path, family: IpFamily) -> Result<Churn, InputError> {
        let (mut lines, mut updates) = (Lines::new(input::open(path)?)?, Vec::new());
        while let Some(line) = lines.next_line()? {
            updates.extend(parse(&line.text, family).map_err(|cause| lines.error(cause))?);
            if updates.len() > MOST_UPDATES {
                return Err(lines.error(format!("there are more than {MOST_UPDATES} updates")));
            }
        }
        let prefixes =
            RouteTable::of(updates.iter().map(|(prefix, _)| *prefix)).prefixes().to_vec();
        if prefixes.is_empty() {
            return Err(InputError::new(
                path,
                Place::Whole,
                "there is no update to a unicast route",
            ));
        }
        let place = |prefix| prefixes.partition_point(|other| *other < prefix) as u32;
        let updates = updates.into_iter().map(|(prefix, announced)| (place(prefix), announced));
        Ok(Churn { updates: updates.collect(), prefixes })
    }

    pub(crate) fn prefixes(&self) -> &[IpPrefix] {
        &self.prefixes
    }

    pub(crate) fn len(&self) -> usize {
        self.updates.len()
    }
}

fn parse(line: &str, family: IpFamily) -> Result<Option<(IpPrefix, bool)>, String> {
    let text = line.split('#').next().unwrap_or_default();
    let mut words = text.split_whitespace();
    let (announced, prefix) = match [words.next(), words.next(), words.next()] {
        [None, ..] => return Ok(None),
        [Some("A" | "a"), Some(prefix), None] => (true, prefix),
        [Some("W" | "w"), Some(prefix), None] => (false, prefix),
        _ => return Err(format!("expected `A PREFIX` or `W PREFIX`, found {}", quoted(text))),
    };
    let prefix = match family {
        IpFamily::V4 => prefix.parse::<Prefix>().map(IpPrefix::V4),
        IpFamily::V6 => prefix.parse::<Prefix6>().map(IpPrefix::V6),
    };
    let prefix = prefix.map_err(|cause| cause.to_string())?;
    Ok((!is_reserved(prefix)).then_some((prefix, announced)))
}

/// Plays a [`Churn`] on a loop. Each announcement moves its route to the other of its two exits,
/// so none is a repetition that the router could ignore.
pub(crate) struct Player<'a> {
    churn: &'a Churn,
    routing: &'a Mutex<Routing>,
    routes: Vec<Route>,
    /// Where each prefix leads now, once it has been updated.
    exits: Vec<Option<u8>>,
    pub(crate) applied: u64,
}

impl<'a> Player<'a> {
    pub(crate) fn new(churn: &'a Churn, routing: &'a Mutex<Routing>) -> Player<'a> {
        let exits = vec![None; churn.prefixes.len()];
        Player { churn, routing, routes: routes(churn.prefixes[0].family()), exits, applied: 0 }
    }

    pub(crate) fn apply(&mut self, count: usize) -> Result<(), String> {
        for done in (0..count).step_by(UPDATES_PER_LOCK) {
            let mut routing = self.routing.lock();
            for _ in done..count.min(done + UPDATES_PER_LOCK) {
                self.apply_next(&mut routing)?;
            }
        }
        Ok(())
    }

    fn apply_next(&mut self, routing: &mut Routing) -> Result<(), String> {
        let (place, announced) = self.churn.updates[self.applied as usize % self.churn.len()];
        let (prefix, now) = (self.churn.prefixes[place as usize], &mut self.exits[place as usize]);
        self.applied += 1;
        if !announced {
            *now = Some(WITHDRAWN);
            routing.withdraw(SOURCE, prefix);
            return Ok(());
        }
        let second = second_exit(prefix);
        let port = now.insert(if *now == Some(second) { exit(prefix) } else { second });
        routing.add(SOURCE, prefix, &self.routes[usize::from(*port)]).map_err(|e| e.to_string())
    }

    /// Applies `per_second` updates a second for `time`, a millisecond's worth at once.
    pub(crate) fn play(&mut self, per_second: f64, time: Duration) -> Result<(), String> {
        let (start, before) = (Instant::now(), self.applied);
        while start.elapsed() < time {
            std::thread::sleep(Duration::from_millis(1));
            let due = (start.elapsed().min(time).as_secs_f64() * per_second) as u64;
            self.apply((before + due - self.applied) as usize)?;
        }
        Ok(())
    }

    /// Applies updates as fast as they go for `time`.
    pub(crate) fn rush(&mut self, time: Duration) -> Result<(), String> {
        let start = Instant::now();
        while start.elapsed() < time {
            self.apply(UPDATES_PER_LOCK)?;
        }
        Ok(())
    }

    /// Fails unless the forwarding table shows the updates so far, made to `table`.
    pub(crate) fn verify(&self, table: &RouteTable) -> Result<(), String> {
        let exit_now = |prefix: IpPrefix| {
            let place = self.churn.prefixes.binary_search(&prefix).ok();
            let loaded = || table.prefixes().binary_search(&prefix).ok().map(|_| exit(prefix));
            place
                .and_then(|place| self.exits[place])
                .or_else(loaded)
                .filter(|port| *port != WITHDRAWN)
        };
        let reader = self.routing.lock().fib().reader();
        let step = self.churn.prefixes.len().div_ceil(ROUTES_VERIFIED);
        let addresses = self.churn.prefixes.iter().step_by(step).map(|prefix| prefix.address());
        for address in addresses.filter(|address| !is_reserved(IpPrefix::host(*address))) {
            let expected = (0..=IpFamily::of(address).bits())
                .rev()
                .find_map(|len| exit_now(IpPrefix::covering(address, len)));
            let found = match reader.route(address, 0) {
                Forwarding::Neighbor { interface, .. } => Some(interface.0 as u8),
                _ => None,
            };
            if found != expected {
                return Err(format!("{address} leads to port {found:?}, and not to {expected:?}"));
            }
        }
        Ok(())
    }
}
