//! Two workstations on one wire, with no gateway.

use std::fs::File;
use std::io::Read;
use std::process::Stdio;
use std::time::Duration;

use super::{Link, random_text};
use crate::common::{Process, Run};

fn receiver(link: &Link, options: &str) -> Process {
    let mut process = link.other_end().workstation(&format!("receive --host 2{options}")).start();
    process.wait_for_output("listening");
    process
}

#[test]
fn echo_and_streams_work_in_every_framing() {
    for (framing, text) in [("counted", ""), ("raw", "odd"), ("bare", "even"), ("arpanet", "a")] {
        let (link, framing) = (Link::new(), format!(" --framing {framing}"));
        let mut receiver = receiver(&link, &framing);
        let echo = format!("echo 0#2# --host 1 -c 2 -i 0 -s 531 --timeout 30 --json{framing}");
        assert_eq!(link.workstation(&echo).run().json()["received"], 2);
        let mut send = link.workstation(&format!("send 0.2 --host 1{framing}"));
        send.start_with(text.as_bytes()).wait().ok();
        assert_eq!(receiver.wait().ok(), text);
    }
}

#[test]
fn failures_say_what_happened() {
    let link = Link::new();
    let fails = |words, status| link.workstation(words).run().fails(status);
    assert!(fails("echo 4.2 --host 1 --timeout 0.1", 1).contains("no gateway answered"));
    assert!(fails("echo 0.2 --host 1 -c 1 --timeout 0.1", 1).contains("no echo"));
    assert!(fails("echo 4.256 --host 1", 2).contains("not a Pup address"));
    assert!(fails("send 4.0 --host 1", 2).contains("broadcast"));
    let _receiver = receiver(&link, "");
    assert!(fails("send 0.2.65 --host 1", 1).contains("No such socket"));
}

#[test]
fn the_sender_fails_if_the_receiver_cannot_write() {
    let link = Link::new();
    let mut receive = link.other_end().workstation("receive --host 2");
    receive.stdout(File::create("/dev/full").unwrap()).stderr(Stdio::piped());
    let mut receiver = receive.spawn().unwrap();
    receiver.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    let sent = link.workstation("send 0.2 --host 1").start_with(b"text").wait();
    let _ = receiver.kill();
    receiver.wait().unwrap();
    assert!(sent.fails(1).contains("aborted: cannot write the output: No space left"));
}

#[test]
fn a_reader_that_pauses_holds_the_sender_back_and_loses_nothing() {
    let (link, text) = (Link::new(), random_text(500_000));
    let mut receive = link.other_end().workstation("receive --host 2");
    let mut receiver = receive.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut sender = link.workstation("send 0.2 --host 1").start_with(text.as_bytes());
    let (mut output, mut received) = (receiver.stdout.take().unwrap(), vec![0]);
    output.read_exact(&mut received).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    let was_held_back = sender.is_running();
    output.read_to_end(&mut received).unwrap();
    assert!(receiver.wait().unwrap().success());
    sender.wait().ok();
    assert!(was_held_back && received == text.as_bytes());
}
