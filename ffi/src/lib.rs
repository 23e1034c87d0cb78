//! Raw bindings to the system's DPDK, through a small C shim.
