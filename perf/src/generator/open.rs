//! Opening the ports that the user named, and no others.

use std::net::Ipv4Addr;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use catenet_dataplane::buffer::Pool;
use catenet_dataplane::input::quoted;
use catenet_dataplane::port::Port;
use catenet_dataplane::{MacAddr, parse_address};
use catenet_pipelines::runtime::{StartError, open_ports, pin_to_worker};
use catenet_pipelines::{Config, Interface};

use super::tester::{End, Tester};
use super::{Error, Synthetic};

const SYNTHETIC_MTU: u16 = 9216;

pub enum Connection {
    Ports(Box<NamedPorts>),
    Synthetic(Synthetic),
}

pub struct NamedPorts {
    pub config: Config,
    pub tx: Option<String>,
    /// May be the same as `tx`.
    pub rx: Option<String>,
    /// Overrides the sending port's gateway in the configuration.
    pub via: Option<Via>,
}

/// The router under test.
#[derive(Clone, Copy, Debug)]
pub enum Via {
    Address(Ipv4Addr),
    Mac(MacAddr),
}

impl FromStr for Via {
    type Err = String;

    fn from_str(text: &str) -> Result<Via, String> {
        let address = parse_address(text.trim()).map(Via::Address);
        let either = address.or_else(|_| text.trim().parse().map(Via::Mac));
        either.map_err(|_| format!("{} is neither an IPv4 nor a MAC address", quoted(text)))
    }
}

impl Connection {
    pub(super) fn sends(&self) -> bool {
        !matches!(self, Connection::Ports(ports) if ports.tx.is_none())
    }

    pub(crate) fn open(&self, stop: Arc<AtomicBool>) -> Result<Tester, Error> {
        let (ends, pool, receives) = match self {
            Connection::Ports(ports) => {
                let (ends, pool) = ports.open()?;
                (ends, pool, ports.rx.is_some())
            }
            Connection::Synthetic(kind) => {
                let mac = MacAddr([2, 0, 0, 0, 0, 1]);
                let end = End::unaddressed("the synthetic port", kind.port(), mac, SYNTHETIC_MTU);
                let pool = Pool::new(Pool::CACHED, usize::from(SYNTHETIC_MTU) + 14, None);
                (vec![end], pool.map_err(Error::run)?, *kind == Synthetic::Loopback)
            }
        };
        let mut tester = Tester::new(ends, receives, pool.cache(), Box::new(Instant::now()), stop);
        tester.come_up()?;
        Ok(tester)
    }

    /// Pins the calling thread if the configuration names a core. The default choice would be the
    /// very core that a router on this machine takes.
    pub(crate) fn take_core(&self) {
        if let Connection::Ports(ports) = self
            && ports.config.names_workers()
            && let Err(error) = pin_to_worker(&ports.config)
        {
            log::warn!("cannot pin the generator to its core: {error}");
        }
    }
}

impl NamedPorts {
    fn open(&self) -> Result<(Vec<End>, Pool), Error> {
        let named = self.tx.iter().chain(&self.rx).map(|name| self.interface(name));
        let mut interfaces = named.collect::<Result<Vec<_>, _>>()?;
        interfaces.dedup();
        let first =
            interfaces.first().ok_or_else(|| Error::input("name a port with --tx or --rx"))?;
        if self.rx.is_none() && self.via.is_none() && self.config.gateway_of(first).is_none() {
            return Err(Error::input(format_args!(
                "say where the frames of {} go: with --via, a [[route]] or --rx",
                first.name
            )));
        }
        let names: Vec<&str> = interfaces.iter().map(|interface| &*interface.name).collect();
        let (pool, ports) = open_ports(&self.config, &names).map_err(|error| match error {
            StartError::Input(cause) => Error::Input(cause),
            other => Error::run(other),
        })?;
        let mut ends: Vec<End> =
            interfaces.iter().zip(ports).map(|(it, port)| self.end(it, port)).collect();
        match self.via {
            Some(Via::Mac(mac)) => ends[0].gateway_mac = Some(mac),
            Some(Via::Address(address)) => {
                (ends[0].gateway, ends[0].gateway_mac) =
                    (Some(address), self.config.neighbor_mac(address));
            }
            None => {}
        }
        Ok((ends, pool))
    }

    fn interface(&self, name: &str) -> Result<&Interface, Error> {
        self.config.interface_named(name).ok_or_else(|| {
            let names: Vec<&str> = self.config.interfaces().iter().map(|it| &*it.name).collect();
            Error::input(format_args!(
                "there is no port {}, only {}",
                quoted(name),
                names.join(", ")
            ))
        })
    }

    fn end(&self, interface: &Interface, port: Port) -> End {
        let gateway = self.config.gateway_of(interface);
        let mac = port.mac.unwrap_or(interface.mac);
        End {
            addresses: interface.addresses.iter().map(|own| own.address).collect(),
            gateway,
            gateway_mac: gateway.and_then(|address| self.config.neighbor_mac(address)),
            ..End::unaddressed(&interface.name, port, mac, interface.mtu)
        }
    }
}

impl End {
    pub(super) fn unaddressed(name: &str, port: Port, mac: MacAddr, mtu: u16) -> End {
        let (name, addresses) = (name.to_owned(), Vec::new());
        End { name, port, mac, mtu, addresses, gateway: None, gateway_mac: None }
    }
}
