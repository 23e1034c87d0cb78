//! One of DPDK's library routines, in a process that works when it is asked to.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{ChildStdin, ChildStdout, Command};
use std::time::Duration;

use super::{Child, EAL, Toolchain, Workload, need_hugepages};

pub(crate) struct Routine {
    child: Child,
    requests: ChildStdin,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Routine {
    pub(crate) fn lookup(
        tools: &Toolchain,
        cpu: usize,
        work: &Workload,
    ) -> Result<Routine, String> {
        need_hugepages(400)?;
        Routine::start(Command::new(tools.routines()?).arg("lookup").current_dir(work.dir()), cpu)
    }

    pub(crate) fn lookup6(
        tools: &Toolchain,
        cpu: usize,
        work: &Workload,
    ) -> Result<Routine, String> {
        need_hugepages(512)?;
        Routine::start(Command::new(tools.routines()?).arg("lookup6").current_dir(work.dir()), cpu)
    }

    pub(crate) fn checksum(tools: &Toolchain, cpu: usize) -> Result<Routine, String> {
        Routine::start(Command::new(tools.routines()?).args(["checksum", "--no-huge"]), cpu)
    }

    pub(crate) fn fragment(tools: &Toolchain, cpu: usize) -> Result<Routine, String> {
        need_hugepages(32)?;
        Routine::start(Command::new(tools.routines()?).arg("fragment"), cpu)
    }

    fn start(command: &mut Command, cpu: usize) -> Result<Routine, String> {
        // `--no-huge` implies `--in-memory`'s effect, and refuses to be given with it.
        let plain = command.get_args().any(|argument| argument == "--no-huge");
        let eal = EAL.map(|flag| if plain && flag == "--in-memory" { "--no-shconf" } else { flag });
        command.args(eal).arg(format!("--lcores=0@{cpu}"));
        let mut child = Child::start_piped("DPDK", command)?;
        let requests = child.process.stdin.take().expect("it is piped");
        let answers = BufReader::new(child.process.stdout.take().expect("it is piped")).lines();
        let mut routine = Routine { child, requests, answers };
        let choices = routine.answer("ready")?;
        if !choices.is_empty() {
            log::info!("{choices}");
        }
        Ok(routine)
    }

    /// Millions of operations a second.
    pub(crate) fn rate(&mut self, time: Duration) -> Result<f64, String> {
        writeln!(self.requests, "{}", time.as_secs_f64()).map_err(|_| self.child.complaint())?;
        self.answer("rate ")?.parse().map_err(|_| self.child.complaint())
    }

    /// DPDK logs to standard output too.
    fn answer(&mut self, start: &str) -> Result<String, String> {
        let mut lines = self.answers.by_ref().map_while(Result::ok);
        let found = lines.find_map(|line| line.strip_prefix(start).map(String::from));
        found.ok_or_else(|| self.child.complaint())
    }
}
