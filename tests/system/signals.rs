//! SIGINT and SIGTERM when they come more than once.

use std::fs::OpenOptions;
use std::process::Command;

use crate::common::{Dir, Router, Run, wait_until};

#[test]
fn a_repeated_signal_ends_a_start_that_hangs() {
    let dir = Dir::new();
    let pipe = dir.join("pipe");
    Command::new("mkfifo").arg(&pipe).run().ok();
    let _silent_writer = OpenOptions::new().read(true).write(true).open(pipe).unwrap();
    let config = "[[port]]\nname = 'a'\ndriver = 'pcap'\nread = 'pipe'\n";
    let mut router = Router::launch(dir, None, config);
    router.process.wait_for_output("packet pool");
    wait_until("the router to end", || {
        router.process.signal(libc::SIGINT);
        !router.process.is_running()
    });
    assert_eq!(router.process.wait().code, None);
}

#[test]
fn two_signals_at_once_are_one_request_to_finish() {
    let mut router = Router::start_in(Dir::new(), None, "[[port]]\nname = 'a'\ndriver = 'pcap'\n");
    let mut trace = router.control(&["trace"]).start();
    trace.wait_for_output("tracing");
    // Held still meanwhile, so that the two arrive together however busy the machine is.
    for signal in [libc::SIGSTOP, libc::SIGINT, libc::SIGTERM, libc::SIGCONT] {
        trace.signal(signal);
    }
    trace.wait().exits(0);
    router.stop();
}
