//! Other people's BGP speakers, each in a namespace.

use crate::common::{Dir, Namespace, Process, Run, wait_until};

pub(super) struct Bird {
    dir: Dir,
    _process: Process,
}

impl Bird {
    /// Short timers, and the kernel follows what BGP learns.
    const COMMON: &str = "
        log stderr all;
        router id 192.0.2.2;
        protocol device {}
        protocol kernel { merge paths; ipv4 { export where source = RTS_BGP; }; }
        template bgp quick {
            local as 4200000001; connect delay time 1; connect retry time 1; error wait time 1, 1;
            ipv4 { import all; export where source = RTS_STATIC; };
        }";

    pub(super) fn start(namespace: &Namespace, protocols: &str) -> Bird {
        let dir = Dir::new();
        dir.write("bird.conf", [Bird::COMMON, protocols].join("\n"));
        let mut command = namespace.line("bird -f -c bird.conf -s bird.sock");
        let mut process = command.current_dir(dir.path()).start();
        process.wait_for_output("Started");
        Bird { dir, _process: process }
    }

    pub(super) fn ask(&self, words: &str) -> String {
        let mut command = std::process::Command::new("birdc");
        command.arg("-s").arg(self.dir.join("bird.sock")).arg(words).run().stdout
    }
}

/// FRR's bgpd alone, with no zebra and so no effect on its namespace's routes.
pub(super) struct Frr {
    dir: Dir,
    _process: Process,
}

impl Frr {
    pub(super) fn start(namespace: &Namespace, config: &str) -> Frr {
        let dir = Dir::new();
        let logging = format!("log file {}\n", dir.write("log", "").display());
        let mut command = namespace.line("/usr/lib/frr/bgpd --no_zebra --skip_runas --vty_port 0");
        command.arg("--config_file").arg(dir.write("bgpd.conf", logging + config));
        command.arg("--pid_file").arg(dir.join("bgpd.pid")).arg("--vty_socket").arg(dir.path());
        let frr = Frr { _process: command.start(), dir };
        wait_until("FRR", || frr.ask("show bgp neighbors").contains("BGP neighbor is"));
        frr
    }

    pub(super) fn log(&self) -> String {
        self.dir.read("log")
    }

    pub(super) fn ask(&self, words: &str) -> String {
        let mut command = std::process::Command::new("vtysh");
        command
            .arg("--vty_socket")
            .arg(self.dir.path())
            .args(["-d", "bgpd", "-c", words])
            .run()
            .stdout
    }
}

/// An internal peer at 192.0.2.2, with an interface on its namespace's own loopback.
pub(super) struct GoBgp<'a> {
    namespace: &'a Namespace,
    pub(super) process: Process,
    _dir: Dir,
}

impl GoBgp<'_> {
    const CONFIG: &'static str = r#"
        [global.config]
        as = 64500
        router-id = "192.0.2.2"
        [[neighbors]]
        [neighbors.config]
        neighbor-address = "192.0.2.1"
        peer-as = 64500
    "#;

    pub(super) fn start(namespace: &Namespace) -> GoBgp<'_> {
        let dir = Dir::new();
        dir.write("gobgpd.toml", GoBgp::CONFIG);
        let mut command =
            namespace.line("gobgpd -f gobgpd.toml --pprof-disable --api-hosts 127.0.0.1:50051");
        let mut process = command.current_dir(dir.path()).start();
        process.wait_for_output("Add a peer configuration");
        wait_until("GoBGP", || namespace.run("gobgp neighbor").succeeded());
        GoBgp { namespace, process, _dir: dir }
    }

    #[track_caller]
    pub(super) fn ask(&self, words: &str) -> String {
        self.namespace.run(&format!("gobgp {words}")).ok()
    }
}
