//! FRR with its zebra, and so in charge of a namespace's routes.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use super::{Dir, Namespace, PATIENCE, Process, Run, wait_until};

pub(crate) struct FrrDaemons {
    daemons: Vec<Process>,
    dir: Dir,
}

impl FrrDaemons {
    /// Starts each daemon in turn, with its configuration.
    pub(crate) fn start(namespace: &Namespace, daemons: &[(&str, &str)]) -> FrrDaemons {
        let dir = Dir::new();
        Command::new("chown").arg("frr:frr").arg(dir.path()).run().ok();
        let start = |&(daemon, config): &(&str, &str)| {
            let mut command = namespace.line(&format!("/usr/lib/frr/{daemon} -P 0 --log stdout"));
            command.arg("-f").arg(dir.write(&format!("{daemon}.conf"), config));
            command.arg("-i").arg(dir.join(&format!("{daemon}.pid")));
            command.arg("-z").arg(dir.join("zserv")).arg("--vty_socket").arg(dir.path());
            if daemon == "bfdd" {
                command.arg("--bfdctl").arg(dir.join("bfdctl"));
            }
            let process = command.start();
            wait_until(daemon, || dir.join(&format!("{daemon}.vty")).exists());
            process
        };
        FrrDaemons { daemons: daemons.iter().map(start).collect(), dir }
    }

    pub(crate) fn stop(&mut self) {
        self.daemons.iter_mut().rev().for_each(|daemon| drop(daemon.stop()));
    }

    /// As vtysh would, which takes far longer to start. Gives the last command's output.
    pub(crate) fn ask(&self, daemon: &str, commands: &[&str]) -> String {
        let mut socket = UnixStream::connect(self.dir.join(&format!("{daemon}.vty"))).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let (mut reader, mut text) = (BufReader::new(socket.try_clone().unwrap()), Vec::new());
        for command in commands {
            socket.write_all(format!("{command}\0").as_bytes()).unwrap();
            let mut status = [0; 3];
            text.clear();
            reader.read_until(0, &mut text).unwrap();
            reader.read_exact(&mut status).unwrap();
            assert_eq!(status, [0; 3], "{command}: {}", String::from_utf8_lossy(&text));
        }
        String::from_utf8_lossy(&text).into_owned()
    }
}
