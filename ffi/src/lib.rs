//! Raw bindings to the system's DPDK and to our C shim. A negative `c_int` is an errno.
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

#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Promises that every mbuf that the port will be given is of its own pool.
    pub one_pool: bool,
    /// Allows [`rte_eth_dev_vlan_filter`], and closes the port to every other VLAN.
    pub filters_vlans: bool,
    /// A full ring drops its frames, and does not hold up those for other rings.
    pub drops_by_queue: bool,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Capabilities {
    pub driver: *const c_char,
    pub receivers: u16,
    pub transmitters: u16,
    pub filters_vlans: bool,
}

#[repr(C)]
pub struct LinkSpeed {
    /// Zero if the link is down, or its speed unknown.
    pub megabits: u32,
    pub full_duplex: bool,
}

/// Frames of one EtherType. Of IPv4, only those with these fields; a port of zero is any.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern {
    pub ether_type: u16,
    pub destination: [u8; 4],
    pub protocol: u8,
    pub source_port: u16,
    pub destination_port: u16,
}

/// IPv6 packets with these fields and no extension header; a port of zero is any.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern6 {
    pub destination: [u8; 16],
    pub next_header: u8,
    pub source_port: u16,
    pub destination_port: u16,
}

/// An `rte_flow`.
#[repr(C)]
pub struct Flow([u8; 0]);

/// An `rte_ether_addr`.
#[repr(C, align(2))]
pub struct EtherAddr(pub [u8; 6]);

/// An `rte_eth_xstat_name`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct XstatName(pub [u8; 64]);

/// An `rte_eth_xstat`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Xstat {
    /// The position of its name.
    pub id: u64,
    pub value: u64,
}

unsafe extern "C" {
    /// Whether the EAL can parse these arguments, by asking it in a child process. None of them
    /// may be `--`.
    pub fn catenet_eal_parses(count: c_int, arguments: *const *mut c_char) -> bool;
    /// The folder from which the EAL loads drivers.
    pub safe fn catenet_plugin_folder() -> *const c_char;
    /// Runs the timers that drivers have set and that are due. For one thread only.
    pub fn catenet_run_timers();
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
    /// As [`catenet_port_start`], but leaves the address filters as they are.
    pub fn catenet_port_start_with(port: *mut Port, pool: *mut Mempool, options: Options) -> c_int;
    /// One more than the highest port number.
    pub safe fn catenet_port_limit() -> u16;
    /// The name of the port's device on its bus, or null if there is no such port.
    pub fn catenet_port_device(port: u16) -> *const c_char;
    pub fn catenet_port_capabilities(port: u16, found: *mut Capabilities) -> c_int;
    /// From now on, [`catenet_port_was_reset`] tells of the port.
    pub fn catenet_port_watch(port: u16) -> c_int;
    /// Whether the device has been reset or removed, or has failed to recover by itself.
    pub fn catenet_port_was_reset(port: u16) -> bool;
    /// Confines RSS to the first `queues` receive queues.
    pub fn catenet_port_spread(port: u16, queues: u16) -> c_int;
    /// Sends the frames that match to a receive queue. Null if the device refuses.
    pub fn catenet_port_steer(port: u16, pattern: *const Pattern, queue: u16) -> *mut Flow;
    pub fn catenet_port_steer6(port: u16, pattern: *const Pattern6, queue: u16) -> *mut Flow;
    pub fn catenet_port_unsteer(port: u16, flow: *mut Flow) -> c_int;
    pub fn catenet_port_set_pause(port: u16, rx: bool, tx: bool) -> c_int;
    pub fn catenet_port_link_speed(port: u16) -> LinkSpeed;
    /// The frames that full rings have lost under [`Options::drops_by_queue`], on ixgbe.
    pub fn catenet_port_queue_drops(port: u16) -> u64;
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
    /// Puts back into each frame the VLAN tag that the NIC has taken out, if it has.
    pub fn catenet_restore_tags(burst: *mut *mut Mbuf, count: u16);
    pub fn catenet_mbuf_alloc(pool: *mut Mempool) -> *mut Mbuf;
    pub fn catenet_mbuf_free(mbuf: *mut Mbuf);

    pub fn rte_dev_probe(arguments: *const c_char) -> c_int;
    pub fn rte_eth_dev_get_port_by_name(name: *const c_char, port: *mut u16) -> c_int;
    pub fn rte_eth_dev_get_name_by_port(port: u16, name: *mut [u8; 64]) -> c_int;
    pub fn rte_eth_dev_default_mac_addr_set(port: u16, mac: *mut EtherAddr) -> c_int;
    pub fn rte_eth_dev_mac_addr_add(port: u16, mac: *mut EtherAddr, pool: u32) -> c_int;
    pub fn rte_eth_dev_mac_addr_remove(port: u16, mac: *mut EtherAddr) -> c_int;
    pub fn rte_eth_dev_set_mc_addr_list(port: u16, groups: *mut EtherAddr, count: u32) -> c_int;
    pub fn rte_eth_dev_vlan_filter(port: u16, vlan: u16, on: c_int) -> c_int;
    pub fn rte_eth_allmulticast_enable(port: u16) -> c_int;
    pub fn rte_eth_promiscuous_get(port: u16) -> c_int;
    pub fn rte_eth_promiscuous_enable(port: u16) -> c_int;
    pub fn rte_eth_promiscuous_disable(port: u16) -> c_int;
    pub fn rte_eth_xstats_get_names(port: u16, names: *mut XstatName, room: c_uint) -> c_int;
    pub fn rte_eth_xstats_get(port: u16, values: *mut Xstat, room: c_uint) -> c_int;
    pub fn rte_eth_dev_stop(port: u16) -> c_int;
    pub fn rte_eth_dev_close(port: u16) -> c_int;
    pub fn rte_eth_dev_set_mtu(port: u16, mtu: u16) -> c_int;
    /// Corrupts the ring on iavf's vector path.
    pub fn rte_eth_tx_done_cleanup(port: u16, queue: u16, most: u32) -> c_int;
    pub fn rte_mempool_avail_count(pool: *const Mempool) -> c_uint;
}
