//! What `catenet show ports PORT` adds for one port.

use crate::control::Error;
use crate::port_details::{Queue, add_extended_statistics};
use crate::snapshot::{self, Port};
use crate::text::{grouped, listed, table};
use catenet_pipelines::runtime::Handle;

/// The one that is named, or all, with their NICs' counters.
pub(crate) fn chosen_ports(handle: &Handle, only: Option<&str>) -> Result<Vec<Port>, Error> {
    let mut ports = snapshot::ports(handle);
    if let Some(name) = only {
        if ports.iter().all(|port| port.name != name) {
            let known = listed(ports.iter().map(|port| &port.name));
            return Err(Error::Input(format!("there is no port {name:?}; choose from {known}")));
        }
        ports.retain(|port| port.name == name);
    }
    add_extended_statistics(handle, &mut ports);
    Ok(ports)
}

pub(super) fn describe_details(Port { details, .. }: &Port) -> String {
    let row = |way: &str, Queue { queue, core, packets, bytes }: &Queue| {
        [format!("{way} {queue}"), core.clone(), grouped(*packets), grouped(*bytes)]
    };
    let rx = details.rx_queues.iter().map(|queue| row("rx", queue));
    let queues: Vec<_> = rx.chain(details.tx_queues.iter().map(|it| row("tx", it))).collect();
    let counted = details.extended_statistics.iter().filter(|(_, value)| **value > 0);
    let counted: Vec<_> = counted.map(|(name, value)| [name.clone(), grouped(*value)]).collect();
    let mut text = String::new();
    if !queues.is_empty() {
        text = text + "\n" + &table(["QUEUE", "CORE", ">PACKETS", ">BYTES"], queues);
    }
    if !counted.is_empty() {
        text = text + "\n" + &table(["NIC COUNTER", ">VALUE"], counted);
    }
    text
}
