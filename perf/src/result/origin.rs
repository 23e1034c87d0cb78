//! Where a result comes from: the commit and the machine.

use std::fmt;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    pub id: String,
    pub subject: String,
    /// Tracked files differed from the commit.
    pub dirty: bool,
}

impl Commit {
    /// The head of the catenet checkout that the program lies in, as under `target/`. The working
    /// directory is no guide: it may be any other repository.
    pub(super) fn of_running_program() -> Option<Commit> {
        let program = std::env::current_exe().ok()?;
        let checkout = program.ancestors().find(|dir| dir.join(".git").exists())?;
        if !checkout.join("dataplane/Cargo.toml").exists() {
            return None;
        }
        let changes = git(checkout, &["status", "--porcelain", "--untracked-files=no"])?;
        Some(Commit { dirty: !changes.is_empty(), ..Commit::find(checkout, "HEAD")? })
    }

    /// What `revision` means in the working directory's repository; failing that, a bare label.
    pub fn named(revision: &str) -> Commit {
        let label = || Commit { id: revision.to_owned(), subject: String::new(), dirty: false };
        Commit::find(Path::new("."), revision).unwrap_or_else(label)
    }

    fn find(checkout: &Path, revision: &str) -> Option<Commit> {
        let show = ["log", "-1", "--no-show-signature", "--format=%H %s", "--end-of-options"];
        let line = git(checkout, &[&show[..], &[revision, "--"]].concat())?;
        let (id, subject) = line.split_once(' ')?;
        Some(Commit { id: id.to_owned(), subject: subject.trim().to_owned(), dirty: false })
    }

    /// A hash cut to ten digits, or a whole label; with a plus if dirty.
    pub(crate) fn short_id(&self) -> String {
        let is_hash = self.id.len() >= 40 && self.id.bytes().all(|b| b.is_ascii_hexdigit());
        let id = if is_hash { &self.id[..10] } else { &self.id };
        format!("{id}{}", if self.dirty { "+" } else { "" })
    }
}

impl fmt::Display for Commit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(format!("{} {}", self.short_id(), self.subject).trim_end())
    }
}

fn git(checkout: &Path, arguments: &[&str]) -> Option<String> {
    let mut git = Command::new("git");
    git.arg("--no-optional-locks").arg("-C").arg(checkout).args(arguments).stdin(Stdio::null());
    let output = git.output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).into_owned())
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Machine {
    /// The host's name, unless another was given when the result was recorded.
    pub name: String,
    pub cpu: String,
    /// How many CPUs the process was allowed.
    pub cpus: usize,
    /// The instruction set that the pipeline used.
    pub simd: String,
    /// The pages under the tables and buffers, in words such as "2 MiB hugetlb".
    pub page_size: String,
    /// The kernel's release. It is shown, but an upgrade does not begin a new trend.
    pub os: String,
}

impl Machine {
    /// This machine. The caller knows which instruction set and pages it has been given.
    pub fn detect(simd: &str, page_size: &str) -> Machine {
        let read = |path| fs::read_to_string(path).unwrap_or_default().trim().to_owned();
        Machine {
            name: read("/proc/sys/kernel/hostname"),
            cpu: cpu_name(&read("/proc/cpuinfo")),
            cpus: std::thread::available_parallelism().map_or(1, usize::from),
            simd: simd.to_owned(),
            page_size: page_size.to_owned(),
            os: format!("{} {}", std::env::consts::OS, read("/proc/sys/kernel/osrelease")),
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Machine { name, cpu, cpus, simd, page_size, os: _ } = self;
        write!(out, "{name}: {cpu}, {cpus} CPUs, {simd}, {page_size} pages")
    }
}

/// Hypervisors give one name to many generations, so the numbers are part of it.
pub(super) fn cpu_name(cpuinfo: &str) -> String {
    let field = |name: &str| {
        let mut fields = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    let name = field("model name").unwrap_or(std::env::consts::ARCH);
    match (field("cpu family").or(field("CPU implementer")), field("model").or(field("CPU part"))) {
        (Some(family), Some(model)) => format!("{name} (family {family}, model {model})"),
        _ => name.to_owned(),
    }
}
