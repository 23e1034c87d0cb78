//! What peers say to the protocols' state machines, over several steps of time.

#![no_main]

mod bgp;
mod egp;
mod lacp;
mod pup;

catenet_fuzz::target!(
    bgp::speaker => bgp::sessions,
    bgp::station => bgp::monitoring_streams,
    egp::speaker => egp::sessions,
    pup::workstation => pup::conversations,
    lacp::bond => lacp::exchanges,
);
