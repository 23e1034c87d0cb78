//! Which CPUs get workers, and which workers poll a port.

use std::collections::{BTreeMap, BTreeSet};

use super::cpus::allowed_cpus;
use super::topology::Topology;
use crate::config::{Config, Driver, MAX_WORKERS, Port};

/// So many workers are started wherever there are CPUs for them, however these are placed.
const FEWEST_WORKERS: usize = 4;

#[derive(Clone, Debug)]
pub struct Cpus {
    pub workers: Vec<usize>,
    pub slow: usize,
    pub topology: Topology,
}

impl Cpus {
    pub(crate) fn of(config: &Config) -> Cpus {
        Cpus::choose(Some(config), allowed_cpus().iter().copied(), Topology::of_this_machine())
    }

    /// Takes from `allowed` what the configuration does not name.
    pub fn choose(
        config: Option<&Config>,
        allowed: impl IntoIterator<Item = usize>,
        topology: Topology,
    ) -> Cpus {
        let allowed = rank_cpus(allowed, &topology);
        let named = config.and_then(|config| config.cores.workers.clone());
        let spare = allowed.iter().find(|cpu| named.as_ref().is_none_or(|it| !it.contains(cpu)));
        let slow = config.and_then(|config| config.cores.slow);
        let slow = slow.or(spare.or(allowed.first()).copied()).unwrap_or(0);
        let ports = config.map(|config| &config.ports[..]);
        let mut workers =
            named.unwrap_or_else(|| default_workers(ports, &allowed, slow, &topology));
        if workers.is_empty() {
            workers.push(slow);
        }
        Cpus { workers, slow, topology }
    }

    /// The workers that a port's receive queues go to in turn, as positions in `workers`. Unless the
    /// port names them, they are those on its node, then those whose own node has no NIC.
    pub fn pollers(&self, config: &Config, port: &Port) -> Vec<usize> {
        let position = |cpu: &usize| self.workers.iter().position(|worker| worker == cpu);
        let named: Vec<_> = port.workers.iter().flatten().filter_map(position).collect();
        if !named.is_empty() {
            return named;
        }
        let mut all: Vec<_> = (0..self.workers.len()).collect();
        let node_of = |worker: &usize| self.topology.node_of_cpu(self.workers[*worker]);
        let home = self.topology.node_of_port(port);
        if home.is_some() && all.iter().any(|worker| node_of(worker) == home) {
            let with_nics = nodes_of(&config.ports, &self.topology);
            all.retain(|it| node_of(it) == home || !with_nics.contains(&node_of(it)));
            all.sort_by_key(|worker| node_of(worker) != home);
        }
        all
    }

    /// The nodes that need a FIB. None on a machine with only one.
    pub(super) fn fib_nodes(&self) -> Vec<u32> {
        let nodes = self.workers.iter().filter_map(|cpu| self.topology.node_of_cpu(*cpu));
        BTreeSet::from_iter(nodes.filter(|_| self.topology.is_numa())).into_iter().collect()
    }
}

/// The lowest first, for the slow core, then one thread of each core before any second thread.
pub(super) fn rank_cpus(cpus: impl IntoIterator<Item = usize>, topology: &Topology) -> Vec<usize> {
    let set = BTreeSet::from_iter(cpus);
    let mut cpus = Vec::from_iter(set.iter().copied());
    cpus.sort_by_cached_key(|cpu| topology.siblings(*cpu).any(|it| it < *cpu && set.contains(&it)));
    cpus
}

fn nodes_of(ports: &[Port], topology: &Topology) -> BTreeSet<Option<u32>> {
    ports.iter().map(|port| topology.node_of_port(port)).filter(Option::is_some).collect()
}

/// One on each whole core of the NICs' nodes, as far as the ports have queues for them. If more are
/// wanted, they go on the other nodes' cores, and last on second threads.
fn default_workers(
    ports: Option<&[Port]>,
    allowed: &[usize],
    slow: usize,
    topology: &Topology,
) -> Vec<usize> {
    let others = || allowed.iter().copied().filter(|cpu| *cpu != slow);
    let mut near = nodes_of(ports.unwrap_or_default(), topology);
    near.retain(|node| others().any(|cpu| topology.node_of_cpu(cpu) == *node));
    let (mut taken, mut turns) = (BTreeSet::from([slow]), BTreeMap::new());
    let rank = |cpu| {
        let node = topology.node_of_cpu(cpu);
        let is_second_thread = topology.siblings(cpu).any(|other| taken.contains(&other));
        let is_far = !near.is_empty() && !near.contains(&node);
        taken.insert(cpu);
        // The NICs' nodes take turns, so that each has workers however few there are.
        let turn = turns.entry((is_second_thread, node)).or_insert(0);
        *turn += usize::from(near.contains(&node));
        ((is_second_thread, is_far), *turn, cpu)
    };
    let mut ranked: Vec<_> = others().map(rank).collect();
    ranked.sort_unstable();

    let best = ranked.iter().filter(|(flaws, ..)| *flaws == (false, false)).count();
    let has_one_queue = |port: &Port| matches!(port.driver, Driver::Pcap | Driver::Udp);
    let queues = |port| if has_one_queue(port) { 1 } else { port.queues.unwrap_or(MAX_WORKERS) };
    let useful = ports.map_or(MAX_WORKERS, |ports| ports.iter().map(queues).sum());
    let asked = ports.into_iter().flatten().filter_map(|port| port.queues).max().unwrap_or(0);
    let count = best.min(useful).max(asked).clamp(FEWEST_WORKERS, MAX_WORKERS);
    ranked.into_iter().take(count).map(|(.., cpu)| cpu).collect()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Two nodes of eight cores: CPUs 0 to 7 and 8 to 15, with second threads 16 higher. The NICs
    /// `eth0` and 0000:3b:00.0 are on node 0, and `eth1` and 0000:af:00.0 on node 1.
    struct Server(tempfile::TempDir);

    impl Server {
        fn new() -> Server {
            let sys = tempfile::tempdir().unwrap();
            let write = |path: String, text: String| {
                let path = sys.path().join(path);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text + "\n").unwrap();
            };
            for cpu in 0..32 {
                let path = format!("devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
                write(path, format!("{},{}", cpu % 16, cpu % 16 + 16));
            }
            for (node, cpus, slot) in [(0, "0-7,16-23", "3b"), (1, "8-15,24-31", "af")] {
                write(format!("devices/system/node/node{node}/cpulist"), cpus.into());
                write(format!("class/net/eth{node}/device/numa_node"), node.to_string());
                write(format!("bus/pci/devices/0000:{slot}:00.0/numa_node"), node.to_string());
            }
            Server(sys)
        }

        /// The choice, and the CPUs that poll each port.
        fn place(
            &self,
            allowed: impl IntoIterator<Item = usize>,
            cores: &str,
            ports: &[&str],
        ) -> (Cpus, Vec<Vec<usize>>) {
            let port = |(index, keys)| format!("{{ name = 'p{index}', {keys} }}");
            let ports: Vec<_> = ports.iter().enumerate().map(port).collect();
            let text = format!("cores = {{ {cores} }}\nport = [{}]", ports.join(", "));
            let config = Config::parse(&text, "a.toml".as_ref()).unwrap();
            let cpus = Cpus::choose(Some(&config), allowed, Topology::read(self.0.path()));
            let of =
                |port| cpus.pollers(&config, port).iter().map(|it| cpus.workers[*it]).collect();
            let pollers = config.ports.iter().map(of).collect();
            (cpus, pollers)
        }
    }

    const ON_0: &str = "driver = 'af_xdp', device = 'eth0'";
    const ON_1: &str = "driver = 'dpdk', device = 'AF:00.0'";

    #[test]
    fn every_whole_core_of_the_nics_node_gets_a_worker() {
        let (cpus, pollers) = Server::new().place(0..32, "", &[ON_1]);
        assert_eq!((cpus.slow, &cpus.workers), (0, &Vec::from_iter(8..16)));
        assert_eq!((pollers, cpus.fib_nodes()), (vec![cpus.workers], vec![1]));
    }

    #[test]
    fn nics_on_two_nodes_are_each_polled_from_their_own() {
        let (cpus, pollers) = Server::new().place(0..32, "", &[ON_0, ON_1, "driver = 'pcap'"]);
        assert_eq!(pollers[..2], [Vec::from_iter(1..8), Vec::from_iter(8..16)]);
        assert_eq!((pollers[2].len(), cpus.fib_nodes()), (15, vec![0, 1]));
    }

    #[test]
    fn more_queues_than_near_cores_take_the_other_node_and_then_second_threads() {
        let (cpus, pollers) = Server::new().place(0..32, "", &[&format!("{ON_1}, queues = 17")]);
        assert_eq!(cpus.workers, Vec::from_iter((8..16).chain(1..8).chain(24..26)));
        assert_eq!(pollers[0], Vec::from_iter((8..16).chain(24..26).chain(1..8)));
    }

    #[test]
    fn few_queues_take_few_workers_from_both_nodes() {
        let ports = [ON_0, ON_1].map(|port| format!("{port}, queues = 3"));
        let (_, pollers) = Server::new().place(0..32, "", &[&ports[0], &ports[1]]);
        assert_eq!(pollers, [[1, 2, 3], [8, 9, 10]]);
    }

    #[test]
    fn a_narrow_cpu_set_is_used_as_well_as_it_can_be() {
        let server = Server::new();
        let choose = |allowed: &[usize], cores| {
            let (cpus, pollers) = server.place(allowed.iter().copied(), cores, &[ON_1]);
            assert_eq!(pollers[0].len(), cpus.workers.len());
            (cpus.workers, cpus.slow)
        };
        assert_eq!(choose(&[1, 2, 3, 4, 5, 6, 17], ""), (vec![2, 3, 4, 5, 6], 1));
        assert_eq!(choose(&[0, 1, 16, 17], ""), (vec![1, 16, 17], 0));
        assert_eq!(choose(&[0, 1, 16, 17], "slow = 17"), (vec![0, 1, 16], 17));
        assert_eq!(choose(&[0, 1], "workers = [0]"), (vec![0], 1));
        assert_eq!(choose(&[5], ""), (vec![5], 5));
    }

    #[test]
    fn a_port_that_names_its_workers_gets_them_in_that_order() {
        let port = format!("{ON_0}, workers = [9, 2, 9]");
        let (_, pollers) = Server::new().place(0..32, "workers = [1, 2, 9]", &[&port, ON_1]);
        assert_eq!(pollers, [vec![9, 2, 9], vec![9]]);
    }

    #[test]
    fn a_machine_without_numa_has_one_fib_and_no_cap() {
        let (cpus, pollers) = Server(tempfile::tempdir().unwrap()).place(0..200, "", &[ON_0]);
        assert_eq!((pollers[0].len(), cpus.fib_nodes()), (MAX_WORKERS, vec![]));
    }
}
