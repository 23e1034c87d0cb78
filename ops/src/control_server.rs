//! The router's end of the control socket, which hands each request to its command.

use std::sync::Arc;

use catenet_dataplane::printable;
use serde::Deserialize;
use socket2::Socket;

use crate::acceptor::{Protocol, Refusal};
use crate::control::protocol::{Envelope, VERSION, frame, kind};
use crate::control::{Error, Reply, Request};
use crate::snapshot::Overview;
use crate::{Daemon, bgp_neighbor, clear, ping, reload, route, show, watch};

pub(super) struct Server(pub(super) Arc<Daemon>);

impl Protocol for Server {
    type Request = Envelope;
    const NAME: &str = "control";

    fn parse(received: &[u8]) -> Result<Option<Envelope>, Refusal> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        let malformed =
            |fault: serde_json::Error| Refusal::Malformed(printable(&fault.to_string()));
        let Some(end) = received.iter().position(|byte| *byte == b'\n') else { return Ok(None) };
        match serde_json::from_slice(&received[..end]).map_err(malformed)? {
            Versioned { version: VERSION } => {
                serde_json::from_slice(&received[..end]).map(Some).map_err(malformed)
            }
            Versioned { version } => Err(Refusal::Malformed(format!(
                "it is of version {version}, and this router speaks version {VERSION}; use the \
                 catenet that the router runs"
            ))),
        }
    }

    fn lasts(envelope: &Envelope) -> bool {
        envelope.request.lasts()
    }

    fn refusal(why: &Refusal) -> Vec<u8> {
        let kind = if *why == Refusal::Busy { kind::FAILED } else { kind::BAD_INPUT };
        frame(kind, why.to_string().as_bytes())
    }

    fn answer(&self, Envelope { json, request, .. }: Envelope, client: &Socket) {
        let mut reply = Reply::new(client, json);
        let outcome = dispatch(&self.0, request, &mut reply);
        if let Err(cause) = reply.finish(outcome) {
            log::debug!("control: a client left before the end of its answer: {cause}");
        }
    }
}

fn dispatch(daemon: &Daemon, request: Request, reply: &mut Reply<'_>) -> Result<(), Error> {
    let handle = &daemon.handle;
    match request {
        Request::Ports => show::ports(daemon, None, reply),
        Request::Port { name } => show::ports(daemon, Some(&name), reply),
        Request::ClearCounters { port } => clear::serve(daemon, port.as_deref(), reply),
        Request::Bonds => show::bonds(handle, reply),
        Request::Neighbors => show::neighbors(handle, reply),
        Request::Drops { all } => show::drops(daemon, all, reply),
        Request::Egp => show::egp(handle, reply),
        Request::Bgp { prefix: None } => show::bgp(handle, reply),
        Request::Bgp { prefix: Some(prefix) } => show::bgp_paths(handle, prefix, reply),
        Request::BgpNeighbor { neighbor, command } => {
            bgp_neighbor::serve(handle, neighbor, command, reply)
        }
        Request::Pup => show::pup(handle, reply),
        Request::Routes { within, source, all, covering } => {
            route::list(handle, within, covering, source.as_deref(), all, reply)
        }
        Request::RouteAdd { prefix, target, metric } => {
            route::add(handle, prefix, target, metric, reply)
        }
        Request::RouteDel { prefix, metric } => route::delete(handle, prefix, metric, reply),
        Request::RouteGet { address } => route::get(handle, address, reply),
        Request::Reload => reload::serve(daemon, reply),
        Request::Snapshot => Ok(serde_json::to_writer(reply, &Overview::of(daemon))?),
        Request::Trace(watch) => watch::trace::serve(daemon, &watch, reply),
        Request::Capture(capture) => watch::capture::serve(daemon, capture, reply),
        Request::Ping(request) => ping::serve(handle, &request, reply),
    }
}
