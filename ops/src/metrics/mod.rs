//! The metrics port: `/metrics` for Prometheus and `/health` for whatever balances load.

mod bonds;
mod devices;
mod exposition;
mod forwarding;
mod protocols;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::{Domain, Socket, Type};

use super::Daemon;
use super::acceptor::{Protocol, Refusal};
use super::port_details::add_extended_statistics;
use super::snapshot::{Snapshot, if_healthy};
use exposition::Exposition;

const MAX_HEADERS: usize = 64;
const BACKLOG: i32 = 1024;
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

/// Also gives the address, in which the system has chosen the port if that was 0.
pub(super) fn bind(address: SocketAddr) -> Result<(Socket, SocketAddr), String> {
    let listen = || -> io::Result<_> {
        let listener = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        listener.set_reuse_address(true)?;
        listener.bind(&address.into())?;
        listener.listen(BACKLOG)?;
        let bound = listener.local_addr()?.as_socket().unwrap_or(address);
        Ok((listener, bound))
    };
    listen().map_err(|cause| {
        let remedy = match cause.kind() {
            io::ErrorKind::AddrInUse => {
                "stop what listens there (`ss -ltnp` names it), or choose another port"
            }
            io::ErrorKind::PermissionDenied => "choose a port above 1023",
            _ => "choose one of this host's addresses",
        };
        format!("cannot serve metrics on {address}: {cause}; {remedy} in [metrics] listen")
    })
}

pub(super) struct Http(pub(super) Arc<Daemon>);

pub(super) struct Request {
    method: String,
    path: String,
}

impl Protocol for Http {
    type Request = Request;
    const NAME: &str = "metrics";

    fn parse(received: &[u8]) -> Result<Option<Request>, Refusal> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        let status =
            request.parse(received).map_err(|fault| Refusal::Malformed(fault.to_string()))?;
        let path = request.path.and_then(|target| target.split('?').next());
        let parts = request.method.zip(path).filter(|_| status.is_complete());
        Ok(parts.map(|(method, path)| Request { method: method.into(), path: path.into() }))
    }

    fn refusal(why: &Refusal) -> Vec<u8> {
        let status = match why {
            Refusal::Malformed(_) => "400 Bad Request",
            Refusal::Oversized => "431 Request Header Fields Too Large",
            Refusal::Stalled => "408 Request Timeout",
            Refusal::Busy => "503 Service Unavailable",
        };
        let body = format!("{why}\n");
        (head(status, PLAIN_TEXT, &body) + &body).into_bytes()
    }

    fn answer(&self, Request { method, path }: Request, mut client: &Socket) {
        let (status, kind, body) = match path.as_str() {
            _ if method != "GET" && method != "HEAD" => {
                ("405 Method Not Allowed", PLAIN_TEXT, "use GET\n".into())
            }
            "/metrics" => ("200 OK", exposition::CONTENT_TYPE, render(&self.0)),
            "/health" | "/healthz" => match self.0.health.fault() {
                None => ("200 OK", PLAIN_TEXT, "ok\n".into()),
                Some(fault) => ("503 Service Unavailable", PLAIN_TEXT, fault + "\n"),
            },
            _ => ("404 Not Found", PLAIN_TEXT, "catenet serves /metrics and /health\n".into()),
        };
        let response = head(status, kind, &body) + if method == "HEAD" { "" } else { &body };
        // A client that has gone needs no answer.
        let _ = client.write_all(response.as_bytes());
    }
}

fn head(status: &str, kind: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    )
}

fn render(daemon: &Daemon) -> String {
    let (mut out, mut snapshot, handle) =
        (Exposition::default(), Snapshot::of(daemon), &daemon.handle);
    protocols::process(&mut out, &snapshot, &daemon.reloads);
    forwarding::write(&mut out, &snapshot);
    add_extended_statistics(handle, &mut snapshot.ports);
    devices::write(&mut out, &snapshot.ports);
    let sizes = handle.routing().lock().sizes();
    protocols::table(&mut out, &sizes);
    protocols::bgp(&mut out, &handle.bgp().status());
    let ask = || Some((handle.slow_core_stats()?, handle.egp_status()?, handle.pup_status()?));
    if let Some((stats, egp, pup)) = if_healthy(daemon, ask) {
        protocols::slow_core(&mut out, &stats);
        if egp.asn.is_some() {
            protocols::egp(&mut out, &egp.neighbors, egp.from_strangers);
        }
        if handle.config().ports.iter().any(|port| port.pup.is_some()) {
            protocols::pup(&mut out, &pup);
        }
    }
    bonds::write(&mut out, &if_healthy(daemon, || handle.bonds()).unwrap_or_default());
    out.0
}
