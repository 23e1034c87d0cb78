//! A router between two veth pairs: `sender`-`p0` and `p1`-`sink`.
//!
//! Each has a new network namespace with no name and no other link, which vanishes with it.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use catenet_dataplane::buffer::{BURST, Burst, Cache, Pool};
use catenet_dataplane::port::kernel::af_packet;
use catenet_dataplane::port::{Port, Request};
use rustix::thread::{UnshareFlags, unshare_unsafe};
use tempfile::TempDir;

use super::Child;
use crate::testbed::topology::{self, ENTRY, EXIT_MTU, SENDER};
use crate::testbed::{CpuOrder, Link, SMALLEST, Shape, Traffic, Verdict, is_routers_own, text};

const EXIT: u8 = 1;
const RING_LEN: usize = 256;

pub(crate) struct Veths {
    router: Option<(Child, TempDir)>,
    sender: Port,
    /// Read only between samples, so its ring then holds the first frames of one.
    sink: Port,
    /// The namespace's `/proc/net/dev`.
    counters: File,
    cache: Cache,
    traffic: Traffic,
}

pub(crate) struct Flow {
    pub(crate) offered_mpps: f64,
    pub(crate) delivered_mpps: f64,
}

impl Veths {
    pub(crate) fn through_catenet(
        driver: &str,
        cpus: &CpuOrder,
        stop: &AtomicBool,
    ) -> Result<Veths, String> {
        in_new_namespace(|| {
            let (mut veths, dir) = (Veths::make()?, tempfile::tempdir().map_err(text)?);
            let device = |port| format!("driver = '{driver}'\ndevice = 'p{port}'");
            let ports = topology::port_sections(ENTRY..EXIT + 1, device);
            let config = format!("{}[control]\nsocket = 'control.sock'\n{ports}", cpus.section(1));
            let path = dir.path().join("catenet.toml");
            fs::write(&path, config).map_err(text)?;
            let mut run = Command::new(std::env::current_exe().map_err(text)?);
            let mut router = Child::start("catenet run", run.args(["run", "-c"]).arg(path))?;
            router.wait_until(stop, || {
                veths.send();
                veths.delivered().is_ok_and(|frames| frames >= BURST as u64)
            })?;
            veths.router = Some((router, dir));
            Ok(veths)
        })
    }

    /// Linux forwards on the sender's CPU, unless `cpu` steers the packets to another.
    pub(crate) fn through_linux(cpu: Option<usize>) -> Result<Veths, String> {
        in_new_namespace(|| {
            let veths = Veths::make()?;
            for port in [ENTRY, EXIT] {
                let (neighbor, mac) = (topology::neighbor(port), topology::neighbor_mac(port));
                ip(&format!("address add {}/24 dev p{port}", topology::router(port)))?;
                ip(&format!("neighbor add {neighbor} lladdr {mac} dev p{port}"))?;
            }
            ip(&format!("route add {SENDER} via {}", topology::neighbor(ENTRY)))?;
            set("/proc/sys/net/ipv4/conf/p0/forwarding", "1")?;
            cpu.map_or(Ok(()), steer_to)?;
            Ok(veths)
        })
    }

    fn make() -> Result<Veths, String> {
        set("/proc/sys/net/ipv4/conf/default/forwarding", "0")?;
        // A kernel without IPv6 has nothing to turn off.
        let _ = set("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        for (port, peer) in [(ENTRY, "sender"), (EXIT, "sink")] {
            let mac = topology::router_mac(port);
            ip(&format!("link add p{port} up address {mac} type veth peer name {peer}"))?;
            ip(&format!("link set {peer} up"))?;
        }
        let pool = Pool::new(8 * RING_LEN, EXIT_MTU, None).map_err(text)?;
        let open = |device| {
            let (mtu, ring_len, pool) = (EXIT_MTU as u16, RING_LEN, &pool);
            let request = Request {
                device,
                mac: None,
                mtu,
                receivers: 1,
                transmitters: 1,
                ring_len,
                pool,
                control_queues: false,
            };
            af_packet::open(request).map_err(text)
        };
        let frame = Shape::udp(SMALLEST[0], |_| ());
        let frame = frame.addressed(topology::neighbor(EXIT), Verdict::must_take(EXIT));
        Ok(Veths {
            router: None,
            sender: open("sender")?,
            sink: open("sink")?,
            counters: File::open("/proc/thread-self/net/dev").map_err(text)?,
            cache: pool.cache(),
            traffic: Traffic::Frames(vec![frame; BURST]),
        })
    }

    /// Sends for `time` as fast as this thread can, and checks a sample of what arrives.
    pub(crate) fn flood(&mut self, time: Duration) -> Result<Flow, String> {
        let (before, start, mut sent) = (self.delivered()?, Instant::now(), 0);
        let mut delivered = 0;
        while delivered == 0 && start.elapsed() < Duration::from_secs(30) {
            let spell = Instant::now();
            while spell.elapsed() < time {
                sent += self.send();
            }
            delivered = self.delivered()? - before;
        }
        let micros = start.elapsed().as_secs_f64() * 1e6;
        if delivered == 0 {
            return Err("nothing was forwarded".to_owned());
        }
        // The router's backlog is not to be counted in the next sample.
        std::thread::sleep(Duration::from_millis(20));
        self.check()?;
        Ok(Flow { offered_mpps: sent as f64 / micros, delivered_mpps: delivered as f64 / micros })
    }

    fn send(&mut self) -> usize {
        let mut burst = Burst::default();
        self.traffic.fill(&mut 0, BURST, &mut burst, &mut self.cache);
        let filled = burst.len();
        self.sender.transmitters[0].transmit(&mut burst, &mut self.cache);
        filled - burst.len()
    }

    fn delivered(&mut self) -> Result<u64, String> {
        let mut table = String::new();
        self.counters
            .rewind()
            .and_then(|()| self.counters.read_to_string(&mut table))
            .map_err(text)?;
        let row = table.lines().find_map(|line| line.trim_start().strip_prefix("sink:"));
        let packets = row.and_then(|row| row.split_whitespace().nth(1)?.parse().ok());
        packets.ok_or_else(|| "the sink has no counters".to_owned())
    }

    fn check(&mut self) -> Result<(), String> {
        let link = Link::new(EXIT, EXIT_MTU, 1);
        loop {
            let mut burst = Burst::default();
            self.sink.receivers[0].receive(&mut burst, &mut self.cache);
            let mut frames =
                burst.iter().map(|packet| packet.frame()).filter(|f| !is_routers_own(f));
            match frames.find_map(|frame| link.fault_in(frame)) {
                Some(fault) => return Err(format!("a frame was forwarded wrongly: {fault}")),
                None if burst.is_empty() => return Ok(()),
                None => {}
            }
        }
    }
}

/// Sockets, files and processes that `work` opens stay in the namespace when its thread has ended.
fn in_new_namespace(work: impl FnOnce() -> Result<Veths, String> + Send) -> Result<Veths, String> {
    let enter = || {
        // SAFETY: only unsharing the file table is unsound, and this unshares the network alone.
        unsafe { unshare_unsafe(UnshareFlags::NEWNET) }
            .map_err(|cause| format!("it needs root, to make a network namespace: {cause}"))?;
        work()
    };
    std::thread::scope(|scope| scope.spawn(enter).join().expect("the set-up does not panic"))
}

/// Receive packet steering is set in sysfs, which shows a namespace only when mounted from within.
fn steer_to(cpu: usize) -> Result<(), String> {
    let mask = format!("{:x}{}", 1u32 << (cpu % 32), ",0".repeat(cpu / 32));
    let script = "mount -t sysfs sysfs /sys && echo $0 >/sys/class/net/p0/queues/rx-0/rps_cpus";
    execute("unshare", &["--mount", "sh", "-c", script, &mask])
}

fn ip(line: &str) -> Result<(), String> {
    execute("ip", &Vec::from_iter(line.split(' ')))
}

fn execute(program: &str, arguments: &[&str]) -> Result<(), String> {
    Child::start(program, Command::new(program).args(arguments))?.finish(&AtomicBool::new(false))
}

fn set(path: &str, value: &str) -> Result<(), String> {
    fs::write(path, value).map_err(|cause: io::Error| format!("cannot set {path}: {cause}"))
}
