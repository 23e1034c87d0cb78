//! l3fwd and `catenet run` on the same four DPDK ports, which a synthetic NIC feeds and checks.

use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use std::{env, fs};

use serde::Deserialize;

use super::{Child, EAL, Toolchain, Workload, need_hugepages};
use crate::testbed::topology::{self, PORTS};
use crate::testbed::{CpuOrder, CpuShare, Nic, Peering, RING_LEN};

/// The two counters are not read at one instant, so a few bursts may be between them.
const LEAST_DELIVERED: f64 = 0.999;
/// What a router may hold at any moment, which counts when it is slow.
const IN_FLIGHT: u64 = 128;

pub(crate) struct NullPorts<'a> {
    library: PathBuf,
    nic: Nic,
    cpus: &'a CpuOrder,
    stop: &'a AtomicBool,
}

#[derive(Debug, Deserialize)]
struct Figures {
    sent: u64,
    received: u64,
    seconds: f64,
    cpu_seconds: f64,
    checked: u64,
    wrong: u64,
}

impl<'a> NullPorts<'a> {
    pub(crate) fn new(
        tools: &Toolchain,
        nic: Nic,
        cpus: &'a CpuOrder,
        stop: &'a AtomicBool,
    ) -> Result<NullPorts<'a>, String> {
        if !cfg!(feature = "dpdk") {
            return Err("it needs a build with `--features dpdk`".to_owned());
        } else if !rustix::process::geteuid().is_root() {
            return Err("it needs root".to_owned());
        }
        need_hugepages(64)?;
        Ok(NullPorts { library: tools.synthetic_nic(nic)?, nic, cpus, stop })
    }

    pub(crate) fn catenet(
        &self,
        work: &Workload,
        peering: Option<Peering>,
    ) -> Result<Command, String> {
        self.run(
            work,
            "catenet.toml",
            &topology::network_sections(peering, work.has_ipv6, |port| self.device(port)),
        )
    }

    /// With the ports in two bonds, whose LACP partner is the ring NIC.
    pub(crate) fn catenet_on_bonds(
        &self,
        work: &Workload,
        peering: Peering,
    ) -> Result<Command, String> {
        let mut command =
            self.run(work, "bonds.toml", &peering.bonded_sections(|port| self.device(port)))?;
        command.env("SYNTHNIC_BONDS", "1");
        Ok(command)
    }

    fn device(&self, port: u8) -> String {
        let ring =
            if self.nic == Nic::Ring { format!("\nring = {RING_LEN}") } else { String::new() };
        format!("driver = 'dpdk'\ndevice = 'net_null{port}'{ring}")
    }

    fn run(&self, work: &Workload, file: &str, network: &str) -> Result<Command, String> {
        let config = format!(
            "{}[control]\nsocket = 'control.sock'\n[dpdk]\neal = {EAL:?}\n\
             [routes]\nfiles = ['routes.txt']\n{network}",
            self.cpus.section(1),
        );
        let path = work.file(file);
        let program = fs::write(&path, config).and_then(|()| env::current_exe());
        let mut command = Command::new(program.map_err(|cause| cause.to_string())?);
        command.args(["run", "-c"]).arg(path);
        self.plug_in(&mut command, "catenet", work);
        Ok(command)
    }

    /// `lookup` is the kind of table, as l3fwd's `--lookup` names it. DPDK leaves its AVX-512 code
    /// off unless it is asked for.
    pub(crate) fn l3fwd(
        &self,
        tools: &Toolchain,
        work: &Workload,
        lookup: &str,
        avx512: bool,
    ) -> Result<Command, String> {
        need_hugepages(
            if lookup == "fib" { 512 } else { 128 } + if work.has_ipv6 { 384 } else { 0 },
        )?;
        let queues: Vec<String> = PORTS.map(|port| format!("({port},0,0)")).collect();
        let mut command = Command::new(tools.l3fwd()?);
        (command.args(EAL).arg(format!("--lcores=0@{}", self.cpus.worker())))
            .args(avx512.then_some("--force-max-simd-bitwidth=512"))
            .args(PORTS.map(|port| format!("--vdev=net_null{port}")))
            .args(["--", "-p", "0xf", "--rule_ipv4=l3fwd4.cfg", "--rule_ipv6=l3fwd6.cfg"])
            .args([format!("--config={}", queues.join(",")), format!("--lookup={lookup}")])
            .args(PORTS.map(|port| format!("--eth-dest={port},{}", topology::neighbor_mac(port))));
        self.plug_in(&mut command, "l3fwd", work);
        if work.has_ipv6 {
            command.env("L3FWD_IPV6", "1");
        }
        Ok(command)
    }

    fn plug_in(&self, command: &mut Command, router: &str, work: &Workload) {
        command.current_dir(work.dir()).env("LD_PRELOAD", &self.library);
        command.env_remove("SYNTHNIC_DRAM").env_remove("SYNTHNIC_BONDS").env_remove("L3FWD_IPV6");
        match self.nic {
            Nic::Ideal => command.env("SYNTHNIC_FLOWS", "flows.bin"),
            Nic::Ring => (command.env("SYNTHNIC_FRAMES", format!("{router}-frames.bin")))
                .env("SYNTHNIC_PATHS", format!("{router}-paths.bin"))
                .env("SYNTHNIC_NEXT_HOPS", format!("{router}-next-hops.bin")),
        };
    }

    /// Has the ring NIC write this router's frames past the caches.
    pub(crate) fn deliver_to_dram(router: &mut Command) {
        router.env("SYNTHNIC_DRAM", "1");
    }

    /// Starts the router, lets it warm up, and gives its rate in Mpps over `time`.
    pub(crate) fn rate(
        &self,
        name: &str,
        router: &mut Command,
        work: &Workload,
        time: Duration,
    ) -> Result<(f64, CpuShare), String> {
        let result = work.file("result.json");
        fs::write(&result, "").map_err(|cause| format!("{}: {cause}", result.display()))?;
        router.env("SYNTHNIC_SECONDS", time.as_secs_f64().to_string()).env("SYNTHNIC_OUT", &result);
        Child::start(name, router)?.finish(self.stop)?;
        let figures = fs::read(result).ok().and_then(|json| serde_json::from_slice(&json).ok());
        match figures {
            Some(Figures { sent, received, seconds, cpu_seconds, checked: 1.., wrong: 0 })
                if (sent + IN_FLIGHT) as f64 >= received as f64 * LEAST_DELIVERED =>
            {
                Ok((sent as f64 / seconds / 1e6, CpuShare { got: cpu_seconds, wanted: seconds }))
            }
            Some(figures) => Err(format!("{name} did not forward correctly: {figures:?}")),
            None => Err(format!("{name} ended without forwarding")),
        }
    }
}
