//! Raw bindings to the system's DPDK and to `shim.c`. A negative `c_int` is an errno.
#![cfg(feature = "link")]
#![allow(unsafe_code)]

use std::ffi::{c_char, c_int, c_uint};

#[repr(C)]
pub struct Mbuf([u8; 0]);

#[repr(C)]
pub struct Mempool([u8; 0]);

/// What is wanted of a port, and then what it can give.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Port {
    pub id: u16,
    pub receivers: u16,
    pub transmitters: u16,
    pub rx_ring: u16,
    pub tx_ring: u16,
    pub mtu: u16,
    /// Negative if the device is on no particular NUMA node.
    pub socket: i32,
    pub mac: [u8; 6],
    pub verifies_checksums: bool,
    pub spreads_flows: bool,
    pub driver: *const c_char,
}

#[repr(C)]
pub struct Drops {
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

unsafe extern "C" {
    /// `rte_eal_init`, leaving the calling thread's CPU affinity as it was.
    pub fn catenet_eal_init(count: c_int, arguments: *mut *mut c_char) -> c_int;
    /// Stops and closes a port, and removes its device so that it can be probed again.
    pub fn catenet_port_unplug(port: u16);
    /// Finds a device, and cuts `port`'s queues and rings down to its limits.
    pub fn catenet_port_plan(name: *const c_char, port: *mut Port) -> c_int;
    /// `one_pool` promises that every mbuf that it will be given is of `pool`. `mac` may be null.
    pub fn catenet_port_start(
        port: *mut Port,
        pool: *mut Mempool,
        one_pool: bool,
        mac: *const [u16; 3],
    ) -> c_int;
    pub fn catenet_port_link_up(port: u16) -> bool;
    pub fn catenet_port_drops(port: u16) -> Drops;
    /// Null on failure. Each mbuf has `room` bytes after its headroom.
    pub fn catenet_pool_create(
        name: *const c_char,
        count: c_uint,
        cached: c_uint,
        room: u16,
        socket: c_int,
    ) -> *mut Mempool;
    pub fn catenet_receive(port: u16, queue: u16, burst: *mut *mut Mbuf, room: u16) -> u16;
    pub fn catenet_transmit(port: u16, queue: u16, burst: *mut *mut Mbuf, count: u16) -> u16;
    /// Whether the NIC vouches for the outer IPv4 header checksum of every packet.
    pub fn catenet_checksums_verified(burst: *const *mut Mbuf, count: u16) -> bool;
    pub fn catenet_mbuf_alloc(pool: *mut Mempool) -> *mut Mbuf;
    pub fn catenet_mbuf_free(mbuf: *mut Mbuf);

    pub fn rte_dev_probe(arguments: *const c_char) -> c_int;
    pub fn rte_eth_dev_get_port_by_name(name: *const c_char, port: *mut u16) -> c_int;
    pub fn rte_eth_dev_stop(port: u16) -> c_int;
    pub fn rte_eth_dev_close(port: u16) -> c_int;
    pub fn rte_eth_dev_set_mtu(port: u16, mtu: u16) -> c_int;
    pub fn rte_eth_tx_done_cleanup(port: u16, queue: u16, most: u32) -> c_int;
    pub fn rte_mempool_avail_count(pool: *const Mempool) -> c_uint;
}
