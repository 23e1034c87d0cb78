//! A rendezvous port, and the connections made through it.

use std::time::Duration;

use catenet_dataplane::Time;

use super::connection::connection_port;
use super::{Connection, Path};
use crate::pup::{Kind, Notice, Port, Pup};

/// Connection sockets have this bit, which keeps them clear of the well-known ones.
const CONNECTION_SOCKETS: u32 = 1 << 31;

struct Accepted {
    /// The source and ID of the RFC, by which its duplicates are known.
    request: (Port, u32),
    connection: Connection,
}

pub struct Listener {
    socket: u32,
    limit: usize,
    timeout: Duration,
    last_socket: u32,
    accepted: Vec<Accepted>,
}

impl Listener {
    /// Listens on `socket`, and refuses requests while it has `limit` connections.
    pub fn new(now: Time, socket: u32, limit: usize, timeout: Duration) -> Listener {
        let last_socket = (now - Time::ZERO).as_micros() as u32;
        Listener { socket, limit, timeout, last_socket, accepted: Vec::new() }
    }

    pub fn is_open(&self, socket: u32) -> bool {
        socket == self.socket || self.accepted.iter().any(|a| a.connection.local().socket == socket)
    }

    pub fn connections(&mut self) -> impl Iterator<Item = &mut Connection> {
        self.accepted.iter_mut().map(|accepted| &mut accepted.connection)
    }

    /// Makes room for new connections by forgetting those that have ended.
    pub fn forget_ended(&mut self) {
        self.accepted.retain(|accepted| accepted.connection.ending().is_none());
    }

    pub fn receive(&mut self, now: Time, pup: &Pup, out: &mut Vec<Pup>) {
        if pup.destination.socket != self.socket {
            self.connections().for_each(|connection| connection.receive(now, pup, out));
        } else if pup.kind == Kind::RFC && pup.destination.host != 0 {
            out.extend(self.answer(now, pup));
        }
    }

    fn answer(&mut self, now: Time, rfc: &Pup) -> Option<Pup> {
        let remote = connection_port(rfc)?;
        let same = |a: &&Accepted| a.request.0.matches(rfc.source) && a.request.1 == rfc.id;
        let local = match self.accepted.iter().find(same) {
            Some(duplicate) => duplicate.connection.local(),
            None if self.accepted.len() >= self.limit => {
                let busy = Notice { code: 0, text: "No room for another connection".into() };
                return Some(rfc.reply(Kind::ABORT, busy.encode()));
            }
            None => {
                let local = Port { socket: self.free_socket(), ..rfc.destination };
                let connection =
                    Connection::accept(now, Path { local, remote }, rfc.id, self.timeout);
                self.accepted.push(Accepted { request: (rfc.source, rfc.id), connection });
                local
            }
        };
        Some(rfc.reply(Kind::RFC, local.to_bytes().into()))
    }

    fn free_socket(&mut self) -> u32 {
        loop {
            self.last_socket = self.last_socket.wrapping_add(1) | CONNECTION_SOCKETS;
            if !self.is_open(self.last_socket) {
                return self.last_socket;
            }
        }
    }
}
