//! The router as a systemd service: notifications, the watchdog and logs.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::ptr::null_mut;

use serde_json::Value;

use super::rig::{METRICS, PORTLESS, get, metrics_address};
use crate::common::{Dir, PATIENCE, Process, Router, Run, have_root, wait_until};

const CONFIG: &str = "[control]\nsocket = 'control.sock'\n";

/// Stands in for systemd.
struct Manager {
    socket: UnixDatagram,
    router: Process,
    dir: Dir,
}

impl Manager {
    fn start(watchdog_micros: &str) -> Manager {
        let dir = Dir::new();
        dir.write("r.toml", [PORTLESS, METRICS, CONFIG].concat());
        let socket = UnixDatagram::bind(dir.join("notify")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = dir.catenet(&["run", "-c", "r.toml"]);
        command.env("NOTIFY_SOCKET", dir.join("notify")).env("WATCHDOG_USEC", watchdog_micros);
        Manager { socket, router: command.env_remove("WATCHDOG_PID").start(), dir }
    }

    fn next(&self) -> std::io::Result<String> {
        let mut message = [0; 1024];
        let len = self.socket.recv(&mut message)?;
        Ok(String::from_utf8_lossy(&message[..len]).into_owned())
    }

    #[track_caller]
    fn expect(&self, start: &str) {
        let message = self.next().unwrap();
        assert!(message.starts_with(start), "{message}");
    }

    /// How many messages were waiting.
    fn drain(&self) -> usize {
        self.socket.set_nonblocking(true).unwrap();
        let count = std::iter::from_fn(|| self.next().ok()).count();
        self.socket.set_nonblocking(false).unwrap();
        count
    }
}

#[test]
fn systemd_hears_of_the_start_of_each_reload_and_of_the_end() {
    let mut manager = Manager::start("0");
    manager.expect("READY=1");
    manager.dir.catenet(&["reload", "--socket", "control.sock"]).run().ok();
    manager.expect("RELOADING=1\nMONOTONIC_USEC=");
    manager.expect("READY=1");
    manager.dir.write("r.toml", "nonsense");
    manager.router.signal(libc::SIGHUP);
    manager.expect("RELOADING=1");
    manager.expect("READY=1\nSTATUS=forwarding; reload refused: r.toml:1");
    manager.router.stop().exits(0);
    manager.expect("STOPPING=1");
}

/// Holds one thread of a child still, as a hung driver would, until it is dropped.
struct Frozen(libc::pid_t);

impl Frozen {
    fn thread(process: &Process, name: &str) -> Frozen {
        let mut tasks = fs::read_dir(format!("/proc/{}/task", process.id())).unwrap().flatten();
        let named = tasks.find(|task| {
            fs::read_to_string(task.path().join("comm")).is_ok_and(|comm| comm.trim() == name)
        });
        let frozen = Frozen(named.unwrap().file_name().to_str().unwrap().parse().unwrap());
        assert_eq!((frozen.ask(libc::PTRACE_SEIZE), frozen.ask(libc::PTRACE_INTERRUPT)), (0, 0));
        // SAFETY: a null status asks for none.
        unsafe { libc::waitpid(frozen.0, null_mut(), libc::__WALL) };
        frozen
    }

    fn ask(&self, request: libc::c_uint) -> libc::c_long {
        // SAFETY: these requests take no pointers, and the thread is of the test's own child.
        unsafe { libc::ptrace(request, self.0, null_mut::<()>(), null_mut::<()>()) }
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        self.ask(libc::PTRACE_DETACH);
    }
}

#[test]
fn the_watchdog_starves_and_health_fails_while_one_worker_is_stuck() {
    if !have_root() {
        return;
    }
    let mut manager = Manager::start("400000");
    manager.expect("READY=1");
    manager.expect("WATCHDOG=1");
    manager.router.wait_for_output("forwarding");
    let address = metrics_address(&manager.router.stderr());

    let worker = Frozen::thread(&manager.router, "worker0");
    wait_until("bad health", || {
        manager.drain();
        get(&address, "/health") == (503, "stalled: worker0\n".into())
    });
    manager.drain();
    assert!(get(&address, "/metrics").1.contains("\ncatenet_healthy 0\n"));
    manager.dir.catenet(&["top", "--interval", "500ms", "--socket", "control.sock"]).run().ok();
    assert_eq!(manager.drain(), 0);

    drop(worker);
    manager.expect("WATCHDOG=1");
    wait_until("good health", || get(&address, "/health").0 == 200);
}

#[test]
fn the_log_follows_its_section_through_a_reload() {
    let mut router =
        Router::start_in(Dir::new(), None, &format!("{PORTLESS}[log]\nformat = 'json'"));
    let lines: Vec<Value> = router.log().lines().map(|line| line.parse().unwrap()).collect();
    assert!(lines.iter().any(|line| line["level"] == "info" && line["time"].is_string()));
    router.rewrite(&format!("{PORTLESS}[log]\nlevel = 'warn'\n[buffers]\ncount = 50000"));
    router.control(&["reload"]).run().ok();
    let log = router.stop().stderr;
    assert!(log.contains("Z warn  not applied") && !log.contains("stopping"), "{log}");
}

#[test]
fn journald_gets_priorities_in_place_of_times_and_flags_beat_the_file() {
    let dir = Dir::new();
    dir.write("r.toml", [PORTLESS, CONFIG, "[log]\nlevel = 'error'"].concat());
    let journal = File::create(dir.join("journal")).unwrap();
    let stream = journal.metadata().map(|file| format!("{}:{}", file.dev(), file.ino())).unwrap();
    let script = "exec \"$0\" run -c r.toml --log-level info 2>>journal";
    let mut command = std::process::Command::new("sh");
    command.args(["-c", script, crate::common::CATENET]).current_dir(dir.path());
    let _router = command.env("JOURNAL_STREAM", stream).start();
    wait_until("a line for journald", || dir.read("journal").contains("\n<6>forwarding"));
}
