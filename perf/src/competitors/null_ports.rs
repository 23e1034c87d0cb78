//! l3fwd and `catenet run` on the same four DPDK ports, which `synthnic.c` feeds and checks.

use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use std::{env, fs};

use serde::Deserialize;

use super::{Child, EAL, Toolchain, Workload, need_hugepages};
use crate::testbed::CpuOrder;
use crate::testbed::topology::{self, PORTS};

/// The two counters are not read at one instant, so a few bursts may be between them.
const LEAST_DELIVERED: f64 = 0.999;

pub(crate) struct NullPorts<'a> {
    nic: PathBuf,
    cpus: &'a CpuOrder,
    stop: &'a AtomicBool,
}

#[derive(Debug, Deserialize)]
struct Figures {
    mpps: f64,
    delivered: f64,
    checked: u64,
    wrong: u64,
}

impl<'a> NullPorts<'a> {
    pub(crate) fn new(
        tools: &Toolchain,
        cpus: &'a CpuOrder,
        stop: &'a AtomicBool,
    ) -> Result<NullPorts<'a>, String> {
        if !cfg!(feature = "dpdk") {
            return Err("it needs a build with `--features dpdk`".to_owned());
        } else if !rustix::process::geteuid().is_root() {
            return Err("it needs root".to_owned());
        }
        need_hugepages(64)?;
        Ok(NullPorts { nic: tools.synthetic_nic()?, cpus, stop })
    }

    pub(crate) fn catenet(&self, work: &Workload) -> Result<Command, String> {
        let device = |port| format!("driver = 'dpdk'\ndevice = 'net_null{port}'");
        let config = format!(
            "{}[control]\nsocket = 'control.sock'\n[dpdk]\neal = {EAL:?}\n\
             [routes]\nfiles = ['routes.txt']\n{}",
            self.cpus.section(1),
            topology::port_sections(PORTS, device),
        );
        let path = work.file("catenet.toml");
        let program = fs::write(&path, config).and_then(|()| env::current_exe());
        let mut command = Command::new(program.map_err(|cause| cause.to_string())?);
        command.args(["run", "-c"]).arg(path);
        Ok(command)
    }

    /// `lookup` is the kind of table, as l3fwd's `--lookup` names it.
    pub(crate) fn l3fwd(&self, tools: &Toolchain, lookup: &str) -> Result<Command, String> {
        need_hugepages(if lookup == "fib" { 512 } else { 128 })?;
        let queues: Vec<String> = PORTS.map(|port| format!("({port},0,0)")).collect();
        let mut command = Command::new(tools.l3fwd()?);
        (command.args(EAL).arg(format!("--lcores=0@{}", self.cpus.worker())))
            .args(PORTS.map(|port| format!("--vdev=net_null{port}")))
            .args(["--", "-p", "0xf", "--rule_ipv4=l3fwd4.cfg", "--rule_ipv6=l3fwd6.cfg"])
            .args([format!("--config={}", queues.join(",")), format!("--lookup={lookup}")])
            .args(PORTS.map(|port| format!("--eth-dest={port},{}", topology::neighbor_mac(port))));
        Ok(command)
    }

    /// Starts the router, lets it warm up, and gives its rate in Mpps over `time`.
    pub(crate) fn rate(
        &self,
        name: &str,
        router: &mut Command,
        work: &Workload,
        time: Duration,
    ) -> Result<f64, String> {
        let result = work.file("result.json");
        fs::write(&result, "").map_err(|cause| format!("{}: {cause}", result.display()))?;
        (router.current_dir(work.dir()).env("LD_PRELOAD", &self.nic))
            .env("SYNTHNIC_FLOWS", work.file("flows.bin"))
            .env("SYNTHNIC_SECONDS", time.as_secs_f64().to_string())
            .env("SYNTHNIC_OUT", &result);
        Child::start(name, router)?.finish(self.stop)?;
        let figures = fs::read(result).ok().and_then(|json| serde_json::from_slice(&json).ok());
        match figures {
            Some(Figures { mpps, delivered, checked: 1.., wrong: 0 })
                if delivered >= LEAST_DELIVERED =>
            {
                Ok(mpps)
            }
            Some(figures) => Err(format!("{name} did not forward correctly: {figures:?}")),
            None => Err(format!("{name} ended without forwarding")),
        }
    }
}
