//! A Pup workstation that pings, listens and connects. The router target has the gateway.

use std::time::Duration;

use catenet_control::pup::{Connection, Listener, Notice, Pinger, Pup, Workstation};
use catenet_dataplane::Time;
use catenet_fuzz::samples::pup;
use catenet_fuzz::{pause, script, steps};

const PATIENCE: Duration = Duration::from_secs(60);
const SERVER: u32 = 77;
const CLIENT: u32 = 78;
const ID: u32 = u32::MAX - 3;

// What the workstation's own user does after a step, by the bits of its first byte.
const WRITE: u8 = 1;
const READ: u8 = 2;
const MARK: u8 = 4;
const INTERRUPT: u8 = 8;
const CLOSE: u8 = 16;
/// Leave the Pup's length and checksum as they are.
const AS_IS: u8 = 0x80;

pub fn workstation(input: &[u8]) {
    let (mut now, peer) = (Time::ZERO, "3.2.9".parse().unwrap());
    let mut station = Workstation::new(3, 1);
    let mut listener = Listener::new(now, SERVER, 2, PATIENCE);
    let mut client = Connection::connect(now, station.port(CLIENT), peer, ID, PATIENCE);
    let mut pinger =
        Pinger::new(station.port(CLIENT), peer, 2, 9, Duration::from_secs(1), PATIENCE);
    for ([control, wait], body) in steps(input) {
        now = now + pause(wait);
        let (mut bytes, mut out) = (body.to_vec(), Vec::from_iter(pinger.transmit(now)));
        if control & AS_IS == 0 {
            bytes.resize(body.len().next_multiple_of(2), 0);
            bytes.extend([0xff; 2]);
            bytes[..2].copy_from_slice(&(body.len() as u16 + 2).to_be_bytes());
        }
        let open = |socket| socket == CLIENT || listener.is_open(socket);
        if let Some(pup) = station.receive(now, &bytes, open, &mut out) {
            listener.receive(now, &pup, &mut out);
            client.receive(now, &pup, &mut out);
            pinger.receive(now, &pup);
        }
        pinger.expire(now);
        for connection in listener.connections().chain([&mut client]) {
            act(connection, control);
            connection.transmit(now, &mut out);
        }
        listener.forget_ended();
        for pup in out {
            Pup::parse(&pup.encode()).expect("what we send can be read");
        }
    }
}

fn act(connection: &mut Connection, control: u8) {
    if control & WRITE != 0 {
        connection.write(&[7; 1200]);
    }
    while control & READ != 0 && connection.read().is_some() {
        connection.take_interrupt();
    }
    if control & MARK != 0 {
        connection.write_mark(1);
    }
    if control & INTERRUPT != 0 {
        connection.interrupt(Notice { code: 1, text: "stop".into() });
    }
    if control & CLOSE != 0 {
        connection.close();
    }
}

pub fn conversations() -> Vec<Vec<u8>> {
    let step = |control, kind, offset, to, contents| {
        let mut bytes = pup(kind, ID.wrapping_add(offset), "3.2.9", to, contents);
        bytes.truncate(20 + catenet_fuzz::hex(contents).len());
        ([control, 2], bytes)
    };
    let stream = |rendezvous, socket| {
        script([
            step(WRITE, 8, 0, rendezvous, "0302 00000009"),
            step(WRITE | MARK, 18, 0, socket, "0214 0008 1000"),
            step(READ, 16, 4, socket, "05060708"),
            step(READ | INTERRUPT, 17, 0, socket, "01020304"),
            step(READ, 22, 8, socket, "01"),
            step(0, 18, 532, socket, "0214 0008 1000 00000424"),
            step(READ, 20, 0, socket, "0001 0000 0000 6869"),
            step(CLOSE, 21, 0, socket, ""),
            step(READ, 18, 2401, socket, "0214 0008 1000"),
            step(READ, 10, 0, socket, ""),
            step(0, 11, 0, socket, ""),
        ])
    };
    let quoted = "0016 0008 fffffffc 0302 00000009 0301 0000004e 0002 0000 6e6f";
    let others = [
        (1, "3.1.5", "0102"),
        (2, "3.1.78", "0001"),
        (129, "3.0.2", "07030201"),
        (4, "3.1.78", quoted),
        (9, "3.1.78", "0001 6e6f"),
    ];
    let others = others.map(|(kind, to, contents)| step(0, kind, 0, to, contents));
    vec![stream("3.1.77", "3.1.2147483649"), stream("3.1.78", "3.1.78"), script(others)]
}
