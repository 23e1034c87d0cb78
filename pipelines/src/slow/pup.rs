//! The Pup gateway on the slow core: frames in and out, and its configuration.

pub(crate) use catenet_control::pup::Status;
use catenet_control::pup::{self, Arrival, Attachment, Gateway, StaticRoute, Transmit};
use catenet_dataplane::wire::ethernet::{Header, TYPE_PUP};
use catenet_dataplane::wire::experimental::{host_mac, mac_host};
use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::{Context, Fate};
use crate::{Config, config};

pub(super) struct Adapter {
    gateway: Gateway,
    /// The gateway's own Pups, between its making them and their transmission.
    made: Vec<Transmit>,
}

impl Adapter {
    pub(super) fn new(config: &Config, now: Time) -> Adapter {
        let mut gateway = Gateway::default();
        gateway.configure(now, attachments(config), static_routes(config));
        Adapter { gateway, made: Vec::new() }
    }

    pub(super) fn receive(
        &mut self,
        cx: &mut Context,
        interface: InterfaceId,
        frame: &[u8],
    ) -> Result<Fate, DropReason> {
        let (link, bytes) = Header::parse(frame).ok_or(DropReason::BadFrame)?;
        let (sender, broadcast) = (mac_host(link.source), link.destination.is_group());
        let arrival = Arrival { interface, sender, broadcast };
        let fate = self.gateway.receive(cx.now, arrival, bytes, &mut self.made);
        self.send_made(cx);
        match fate {
            pup::Fate::Forwarded(onward) => {
                let frame = framed(cx.config(), &onward);
                cx.transmit(onward.interface, &frame).map(|()| Fate::Forwarded)
            }
            pup::Fate::Local => Ok(Fate::Local),
            pup::Fate::Dropped(reason) => Err(reason),
        }
    }

    pub(super) fn tick(&mut self, cx: &mut Context) {
        self.gateway.tick(cx.now, &mut self.made);
        self.send_made(cx);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.gateway.next_deadline()
    }

    pub(super) fn link_changed(&mut self, cx: &mut Context, interface: InterfaceId, up: bool) {
        self.gateway.link_changed(cx.now, interface, up);
    }

    pub(super) fn reconfigure(&mut self, cx: &mut Context) {
        self.gateway.configure(cx.now, attachments(cx.config()), static_routes(cx.config()));
    }

    pub(super) fn shutdown(&mut self, cx: &mut Context) {
        self.gateway.shutdown(&mut self.made);
        self.send_made(cx);
    }

    pub(super) fn status(&self, now: Time) -> Status {
        self.gateway.status(now)
    }

    fn send_made(&mut self, cx: &mut Context) {
        for pup in self.made.drain(..) {
            let frame = framed(cx.config(), &pup);
            cx.originate(pup.interface, &frame);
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

fn static_routes(config: &Config) -> Vec<StaticRoute> {
    let route = |route: &config::pup::Route| StaticRoute {
        network: route.network,
        via: (route.via.network, route.via.host),
        hops: route.hops,
    };
    config.pup.iter().flat_map(|pup| &pup.routes).map(route).collect()
}
