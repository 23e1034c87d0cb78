//! Builds the competitors against the machine's own DPDK, for its own CPU, and keeps what it has
//! built.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::{env, fs, io};

use super::Child;
use crate::testbed::Nic;

const NULL_PORTS: &str = include_str!("../../competitors/null_ports.h");
const IDEAL_NIC: &str = include_str!("../../competitors/synthnic.c");
const RING_NIC: &str = include_str!("../../competitors/ringnic.c");
const ROUTINES: &str = include_str!("../../competitors/routines.c");

/// l3fwd's tables are sized for a demonstration. Only their capacity is changed, and that of IPv6's,
/// which takes many hugepages, only where it is needed.
const L3FWD_CAPACITIES: [[&str; 2]; 3] = [
    ["config_ipv4.max_routes = (1 << 16)", "config_ipv4.max_routes = (1 << 22)"],
    [
        "config.max_routes = (1 << 16)",
        "config.max_routes = (getenv(\"L3FWD_IPV6\") ? 1 << 19 : 1 << 16)",
    ],
    ["trie.num_tbl8 = (1 << 15)", "trie.num_tbl8 = (getenv(\"L3FWD_IPV6\") ? 1 << 19 : 1 << 15)"],
];

pub(crate) struct Toolchain<'a> {
    compile_flags: Vec<String>,
    link_flags: Vec<String>,
    examples: PathBuf,
    cache: PathBuf,
    stop: &'a AtomicBool,
}

impl<'a> Toolchain<'a> {
    /// `cpu` names the processor, as a home directory may be shared by unlike machines.
    pub(crate) fn find(cpu: &str, stop: &'a AtomicBool) -> Result<Toolchain<'a>, String> {
        let missing = || "it needs cc, pkg-config and DPDK (apt-get install libdpdk-dev gcc)";
        let ask = |flag| answer("pkg-config", &[flag, "libdpdk"]).ok_or_else(missing);
        let words =
            |flag| ask(flag).map(|text| text.split_whitespace().map(String::from).collect());
        let compiler = answer("cc", &["--version"]).ok_or_else(missing)?;
        let mut hasher = DefaultHasher::new();
        (cpu, compiler, ask("--modversion")?, NULL_PORTS, IDEAL_NIC, RING_NIC, ROUTINES)
            .hash(&mut hasher);
        L3FWD_CAPACITIES.hash(&mut hasher);
        let home_cache = || env::home_dir().map(|home| home.join(".cache"));
        let cache = (env::var_os("XDG_CACHE_HOME").map(PathBuf::from))
            .filter(|path| path.is_absolute())
            .or_else(home_cache)
            .ok_or("it is compiled into $XDG_CACHE_HOME, which is not set")?;
        Ok(Toolchain {
            compile_flags: words("--cflags")?,
            link_flags: words("--libs")?,
            examples: Path::new(ask("--variable=prefix")?.trim()).join("share/dpdk/examples"),
            cache: cache.join(format!("catenet/peers-{:016x}", hasher.finish())),
            stop,
        })
    }

    pub(super) fn synthetic_nic(&self, nic: Nic) -> Result<PathBuf, String> {
        let (name, source) = match nic {
            Nic::Ideal => ("synthnic.so", IDEAL_NIC),
            Nic::Ring => ("ringnic.so", RING_NIC),
        };
        self.build(name, |dir, cc| {
            cc.args(["-fPIC", "-shared", "nic.c"]);
            fs::write(dir.join("null_ports.h"), NULL_PORTS)?;
            fs::write(dir.join("nic.c"), source)
        })
    }

    pub(super) fn routines(&self) -> Result<PathBuf, String> {
        self.build("routines", |dir, cc| {
            cc.arg("routines.c");
            fs::write(dir.join("routines.c"), ROUTINES)
        })
    }

    pub(super) fn l3fwd(&self) -> Result<PathBuf, String> {
        let original = self.examples.join("l3fwd");
        if !original.join("l3fwd_fib.c").exists() {
            return Err(format!("it needs {} (apt-get install dpdk-doc)", original.display()));
        }
        self.build("l3fwd", |dir, cc| {
            cc.arg("-w").arg("-I").arg(&original).arg("-I").arg(self.examples.join("common"));
            for entry in fs::read_dir(&original)? {
                let name = entry?.file_name().to_string_lossy().into_owned();
                if name == "main.c" || name.starts_with("l3fwd_") && name.ends_with(".c") {
                    let source = fs::read_to_string(original.join(&name))?;
                    fs::write(
                        dir.join(&name),
                        L3FWD_CAPACITIES
                            .iter()
                            .fold(source, |text, [old, new]| text.replace(old, new)),
                    )?;
                    cc.arg(name);
                }
            }
            Ok(())
        })
    }

    /// `lay_out` puts the sources in a new directory and names them to the compiler.
    fn build(
        &self,
        name: &str,
        lay_out: impl FnOnce(&Path, &mut Command) -> io::Result<()>,
    ) -> Result<PathBuf, String> {
        let built = self.cache.join(name);
        if built.exists() {
            return Ok(built);
        }
        log::info!("compiling {name} into {}", self.cache.display());
        let blame = |cause| format!("cannot build {}: {cause}", built.display());
        fs::create_dir_all(&self.cache).map_err(blame)?;
        let dir = tempfile::tempdir_in(&self.cache).map_err(blame)?;
        let mut cc = Command::new("cc");
        // These follow DPDK's own flags, which choose the oldest CPU that it supports.
        cc.args(&self.compile_flags).args(["-O3", "-march=native", "-DALLOW_EXPERIMENTAL_API"]);
        lay_out(dir.path(), &mut cc).map_err(blame)?;
        cc.args(["-o", name]).args(&self.link_flags).current_dir(&dir);
        Child::start("cc", &mut cc)?.finish(self.stop)?;
        fs::rename(dir.path().join(name), &built).map_err(blame)?;
        Ok(built)
    }
}

fn answer(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}
