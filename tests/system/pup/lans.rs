//! Broadcast links as ContrAlto and IFS use them, with sockets standing in for those programs.

use std::net::{SocketAddr, UdpSocket};

use catenet_control::pup::{Kind, Pup};
use catenet_dataplane::port::kernel::udp;

use super::port;
use crate::common::{Lab, Namespace, PATIENCE, Router, Run, have_root};

/// Like ContrAlto's, it has the port on every address and shares it.
fn emulator(machine: &Namespace) -> UdpSocket {
    let [any, all] = [0, 255].map(|byte| SocketAddr::from(([byte; 4], 42424)));
    let socket = machine.enter(|| udp::link_sockets(any, all, 256)).unwrap().remove(0);
    socket.set_nonblocking(false).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Host 9 asks host 1 of its own wire for an echo. Gives the answer's Pup network and IP address.
fn echo(socket: &UdpSocket, to: &str, id: u32) -> (u8, String) {
    let request =
        Pup::new(Kind::ECHO_ME, id, "0.9.6".parse().unwrap(), "0.1.5".parse().unwrap(), vec![]);
    socket.send_to(&[&[0, 13, 1, 9, 2, 0], &request.encode()[..]].concat(), (to, 42424)).unwrap();
    let mut frame = [0; 600];
    loop {
        let (length, from) = socket.recv_from(&mut frame).unwrap();
        let pup = Pup::parse(&frame[6..length]).unwrap();
        if pup.kind == Kind::IM_AN_ECHO {
            assert_eq!(pup.id, id, "an answer to another LAN's request, or a second one");
            return (pup.source.network, from.ip().to_string());
        }
    }
}

#[test]
fn two_ports_on_one_udp_port_each_hear_only_their_own_lan() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    lab.middle.ip("address add 192.0.2.1/24 dev lan\naddress add 198.51.100.1/24 dev wan");
    let lans = [(3, "192.0.2", emulator(&lab.a)), (4, "198.51.100", emulator(&lab.b))];
    for (listen, peer) in
        [("0.0.0.0", "LAN.255"), ("LAN.1", "LAN.255"), ("LAN.1", "255.255.255.255")]
    {
        let keys = format!("driver = 'udp'\nlisten = '{listen}:42424'\npeer = '{peer}:42424'");
        let ports =
            lans.iter().map(|(network, lan, _)| port(*network, 1, &keys.replace("LAN", lan)));
        let router = Router::start(&lab.middle, &ports.collect::<String>());
        let mut sent = 0;
        for to in ["LAN.255", "255.255.255.255", "LAN.1"] {
            for (network, lan, socket) in &lans {
                sent += 1;
                assert_eq!(
                    echo(socket, &to.replace("LAN", lan), sent),
                    (*network, format!("{lan}.1"))
                );
            }
        }
        assert_eq!(router.show("pup")["counters"]["echoes"], sent);
    }
}

#[test]
fn the_example_shares_a_machine_with_an_emulator_and_a_workstation() {
    if !have_root() {
        return;
    }
    let machine = Namespace::new();
    let alto = emulator(&machine);
    let _router = Router::start(&machine, include_str!("../../../configs/alto.toml"));
    // ContrAlto ignores what comes from its own address, which is 127.0.0.1.
    assert_eq!(echo(&alto, "127.255.255.255", 1), (3, "127.0.0.2".to_owned()));
    let ping = "pup echo 4.1 --host 9 --listen 127.0.0.3:42424 --peer 127.255.255.255:42424";
    machine
        .catenet(&Vec::from_iter(ping.split(' ')))
        .args(["-c", "1", "--timeout", "30"])
        .run()
        .ok();
}
