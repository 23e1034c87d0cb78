//! A running `catenet run`.

use std::process::Command;

use super::process::Ran;
use super::{Dir, Namespace, Process, Run, catenet};

const CONFIG: &str = "catenet.toml";
const SOCKET: &str = "control.sock";

/// Killed on drop, and shows its log if the test fails.
pub(crate) struct Router {
    pub(crate) process: Process,
    /// Holds the configuration, so relative paths in it lead here.
    pub(crate) dir: Dir,
}

impl Router {
    /// Starts a router in `namespace` and waits until it forwards.
    #[track_caller]
    pub(crate) fn start(namespace: &Namespace, config: &str) -> Router {
        Router::start_in(Dir::new(), Some(namespace), config)
    }

    /// As [`Router::start`], among the files of `dir`. A router that opens no kernel device needs
    /// no namespace.
    #[track_caller]
    pub(crate) fn start_in(dir: Dir, namespace: Option<&Namespace>, config: &str) -> Router {
        let mut router = Router::launch(dir, namespace, config);
        router.process.wait_for_output("forwarding");
        router
    }

    /// Does not wait, so it suits a router that should refuse to start.
    pub(crate) fn launch(dir: Dir, namespace: Option<&Namespace>, config: &str) -> Router {
        write_config(&dir, config);
        let mut command = namespace.map_or_else(|| catenet(&[]), |inside| inside.catenet(&[]));
        Router { process: command.args(["run", "-c"]).arg(dir.join(CONFIG)).start(), dir }
    }

    /// Replaces the configuration file, without reloading.
    pub(crate) fn rewrite(&self, config: &str) {
        write_config(&self.dir, config);
    }

    /// `catenet ARGS --socket …`, aimed at this router.
    pub(crate) fn control(&self, args: &[&str]) -> Command {
        let mut command = self.dir.catenet(args);
        command.arg("--socket").arg(self.dir.join(SOCKET));
        command
    }

    /// The result of `catenet show WHAT --json`.
    #[track_caller]
    pub(crate) fn show(&self, what: &str) -> serde_json::Value {
        self.control(&["show", what, "--json"]).run().json()
    }

    pub(crate) fn log(&self) -> String {
        self.process.stderr()
    }

    /// Sends SIGTERM and asserts a clean exit.
    #[track_caller]
    pub(crate) fn stop(&mut self) -> Ran {
        self.process.stop().exits(0)
    }
}

/// Adds a control socket of the router's own, unless the text has a `[control]` section.
fn write_config(dir: &Dir, config: &str) {
    let socket = format!("\n[control]\nsocket = {:?}\n", dir.join(SOCKET));
    dir.write(CONFIG, [config, if config.contains("[control]") { "" } else { &socket }].concat());
}
