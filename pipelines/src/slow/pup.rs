//! The Pup gateway on the slow core: frames in and out, and its configuration.

pub(crate) use catenet_control::pup::Status;
use catenet_control::pup::{
    self, Arrival, Attachment, Gateway, MiscServices, StaticRoute, Transmit,
};
use catenet_dataplane::wire::ethernet::{Header, TYPE_PUP};
use catenet_dataplane::wire::experimental::{host_mac, mac_host};
use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::accounting::Fate;
use super::env::Env;
use super::frames::FrameOutput;
use crate::{Config, config};

pub(super) struct PupGateway {
    gateway: Gateway,
    /// The gateway's own Pups, between its making them and their transmission.
    made: Vec<Transmit>,
}

impl PupGateway {
    pub(super) fn new(config: &Config, now: Time) -> PupGateway {
        let mut gateway = Gateway::default();
        gateway.configure(now, attachments(config), static_routes(config));
        gateway.set_services(services(config));
        PupGateway { gateway, made: Vec::new() }
    }

    pub(super) fn receive(
        &mut self,
        env: Env,
        frames: &mut FrameOutput,
        interface: InterfaceId,
        frame: &[u8],
    ) -> Result<Fate, DropReason> {
        let (header, bytes) = Header::parse(frame).ok_or(DropReason::BadFrame)?;
        let (sender, broadcast) = (mac_host(header.source), header.destination.is_group());
        let arrival = Arrival { interface, sender, broadcast };
        let fate = self.gateway.receive(env.now, arrival, bytes, &mut self.made);
        self.send_made(env, frames);
        match fate {
            pup::Fate::Forwarded(onward) => {
                let frame = framed(env.config, &onward);
                frames.transmit(onward.interface, &frame, Some(1)).map(|()| Fate::Forwarded)
            }
            pup::Fate::Local => Ok(Fate::Local),
            pup::Fate::Dropped(reason) => Err(reason),
        }
    }

    pub(super) fn tick(&mut self, env: Env, frames: &mut FrameOutput) {
        self.gateway.tick(env.now, &mut self.made);
        self.send_made(env, frames);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.gateway.next_deadline()
    }

    pub(super) fn link_changed(&mut self, now: Time, interface: InterfaceId, up: bool) {
        self.gateway.link_changed(now, interface, up);
    }

    pub(super) fn reconfigure(&mut self, env: Env, removed: &[InterfaceId]) {
        // Going down loses what was learned there, and coming up leaves the id as new.
        removed.iter().for_each(|id| self.gateway.link_changed(env.now, *id, false));
        self.gateway.configure(env.now, attachments(env.config), static_routes(env.config));
        self.gateway.set_services(services(env.config));
        removed.iter().for_each(|id| self.gateway.link_changed(env.now, *id, true));
    }

    pub(super) fn shutdown(&mut self, env: Env, frames: &mut FrameOutput) {
        self.gateway.shutdown(&mut self.made);
        self.send_made(env, frames);
    }

    pub(super) fn status(&self, now: Time) -> Status {
        self.gateway.status(now)
    }

    fn send_made(&mut self, env: Env, frames: &mut FrameOutput) {
        for pup in self.made.drain(..) {
            let frame = framed(env.config, &pup);
            frames.originate(pup.interface, &frame);
        }
    }
}

fn framed(config: &Config, pup: &Transmit) -> Vec<u8> {
    let source = config.interface(pup.interface).mac;
    Header { destination: host_mac(pup.host), source, ether_type: TYPE_PUP }.frame(&pup.bytes)
}

fn attachments(config: &Config) -> Vec<Attachment> {
    let ports = config.ports.iter().zip(config.interfaces());
    let attached = ports.filter_map(|(port, interface)| {
        let config::pup::PortAddress { network, host } = *port.pup.as_ref()?;
        Some(Attachment { interface: interface.id, name: interface.name.clone(), network, host })
    });
    attached.collect()
}

fn services(config: &Config) -> MiscServices {
    config.pup.as_ref().map_or_else(MiscServices::default, |pup| MiscServices {
        relay: pup.relay.as_ref().map(|server| (server.network, server.host)),
        serve_time: pup.serve_time,
    })
}

fn static_routes(config: &Config) -> Vec<StaticRoute> {
    let route = |route: &config::pup::Route| StaticRoute {
        network: route.network,
        via: (route.via.network, route.via.host),
        hops: route.hops,
    };
    config.pup.iter().flat_map(|pup| &pup.routes).map(route).collect()
}
