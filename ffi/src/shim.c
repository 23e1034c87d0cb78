/* What Rust cannot call in DPDK directly: inline functions, macros, and structures whose layout
 * changes between releases. Each function is documented in lib.rs. */
#include <stdbool.h>
#include <stddef.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>

#include "thread.h"

/* The data plane's Descriptor reads an mbuf in place. */
_Static_assert(offsetof(struct rte_mbuf, buf_addr) == 0, "mbuf layout");
_Static_assert(offsetof(struct rte_mbuf, data_off) == 16, "mbuf layout");
_Static_assert(offsetof(struct rte_mbuf, ol_flags) == 24, "mbuf layout");
_Static_assert(offsetof(struct rte_mbuf, pkt_len) == 36, "mbuf layout");
_Static_assert(offsetof(struct rte_mbuf, data_len) == 40, "mbuf layout");
_Static_assert(offsetof(struct rte_mbuf, buf_len) == 54, "mbuf layout");
_Static_assert(offsetof(struct rte_mbuf, pool) == 56, "mbuf layout");

struct catenet_port {
	uint16_t id, receivers, transmitters, rx_ring, tx_ring, mtu;
	int32_t socket;
	uint8_t mac[6];
	bool verifies_checksums, spreads_flows;
	const char *driver;
};

struct catenet_drops {
	uint64_t rx_missed, rx_errors, rx_no_buffer, tx_errors;
};

struct catenet_options {
	bool one_pool, filters_vlans, drops_by_queue;
};

/* ena hashes TCP and UDP, but not plain IP. */
#define HASHED (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP)

void catenet_port_unplug(uint16_t port)
{
	struct rte_eth_dev_info info;
	bool known = rte_eth_dev_info_get(port, &info) == 0;
	rte_eth_dev_stop(port);
	rte_eth_dev_close(port);
	/* One device may have several ports. */
	if (known && rte_eth_find_next_of(0, info.device) == RTE_MAX_ETHPORTS)
		rte_dev_remove(info.device);
}

int catenet_port_plan(const char *name, struct catenet_port *port)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_get_port_by_name(name, &port->id);
	if (status != 0 || (status = rte_eth_dev_info_get(port->id, &info)) != 0)
		return status;
	port->driver = info.driver_name;
	port->socket = rte_eth_dev_socket_id(port->id);
	port->receivers = RTE_MIN(port->receivers, info.max_rx_queues);
	port->transmitters = RTE_MIN(port->transmitters, info.max_tx_queues);
	port->verifies_checksums = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_IPV4_CKSUM;
	port->spreads_flows = port->receivers > 1 && (info.flow_type_rss_offloads & HASHED);
	/* Some drivers give only the longest frame. */
	uint32_t frame_len = port->mtu + RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN;
	if (info.max_mtu == UINT16_MAX ? frame_len > info.max_rx_pktlen : port->mtu > info.max_mtu)
		return -EMSGSIZE;
	return rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &port->rx_ring, &port->tx_ring);
}

static int configure(const struct catenet_port *port, const struct rte_eth_dev_info *info,
		     struct catenet_options options)
{
	struct rte_eth_conf conf = { .rxmode.mtu = port->mtu };
	if (port->verifies_checksums)
		conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_IPV4_CKSUM;
	if (options.filters_vlans)
		conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
	if (port->spreads_flows) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = info->flow_type_rss_offloads & HASHED;
	}
	if (options.one_pool)
		conf.txmode.offloads = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
	return rte_eth_dev_configure(port->id, port->receivers, port->transmitters, &conf);
}

int catenet_port_start_with(struct catenet_port *port, struct rte_mempool *pool,
			    struct catenet_options options)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port->id, &info);
	if (status != 0 || (status = configure(port, &info, options)) != 0)
		return status;
	struct rte_eth_rxconf dropping = info.default_rxconf;
	dropping.rx_drop_en = 1;
	for (uint16_t queue = 0; status == 0 && queue < port->receivers; queue++)
		status = rte_eth_rx_queue_setup(port->id, queue, port->rx_ring, port->socket,
						options.drops_by_queue ? &dropping : NULL, pool);
	for (uint16_t queue = 0; status == 0 && queue < port->transmitters; queue++)
		status = rte_eth_tx_queue_setup(port->id, queue, port->tx_ring, port->socket, NULL);
	if (status != 0 || (status = rte_eth_dev_start(port->id)) != 0)
		return status;

	struct rte_ether_addr own = { 0 };
	rte_eth_macaddr_get(port->id, &own);
	memcpy(port->mac, &own, sizeof port->mac);
	return 0;
}

int catenet_port_start(struct catenet_port *port, struct rte_mempool *pool, bool one_pool,
		       const struct rte_ether_addr *mac)
{
	int status = catenet_port_start_with(port, pool, (struct catenet_options){ .one_pool = one_pool });
	if (status != 0)
		return status;
	if (mac != NULL && memcmp(mac, port->mac, sizeof port->mac) != 0) {
		struct rte_ether_addr wanted = *mac;
		if (rte_eth_dev_default_mac_addr_set(port->id, &wanted) != 0)
			rte_eth_promiscuous_enable(port->id);
	}
	rte_eth_allmulticast_enable(port->id);
	return 0;
}

bool catenet_port_link_up(uint16_t port)
{
	struct rte_eth_link link;
	int status = rte_eth_link_get_nowait(port, &link);
	return status == -ENOTSUP || (status == 0 && link.link_status == RTE_ETH_LINK_UP);
}

struct catenet_drops catenet_port_drops(uint16_t port)
{
	struct rte_eth_stats stats;
	if (rte_eth_stats_get(port, &stats) != 0)
		return (struct catenet_drops){ 0 };
	return (struct catenet_drops){ stats.imissed, stats.ierrors, stats.rx_nombuf, stats.oerrors };
}

struct rte_mempool *catenet_pool_create(const char *name, unsigned count, unsigned cached,
					uint16_t room, int socket)
{
	return rte_pktmbuf_pool_create(name, count, cached, 0, RTE_PKTMBUF_HEADROOM + room, socket);
}

uint16_t catenet_receive(uint16_t port, uint16_t queue, struct rte_mbuf **burst, uint16_t room)
{
	register_thread();
	return rte_eth_rx_burst(port, queue, burst, room);
}

uint16_t catenet_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **burst, uint16_t count)
{
	register_thread();
	return rte_eth_tx_burst(port, queue, burst, count);
}

bool catenet_checksums_verified(struct rte_mbuf *const *burst, uint16_t count)
{
	const uint64_t verdict = RTE_MBUF_F_RX_IP_CKSUM_MASK | RTE_MBUF_F_RX_OUTER_IP_CKSUM_BAD;
	uint64_t doubts = 0;
	/* In a tunnel the verdict may be of the inner header. */
	for (uint16_t i = 0; i < count; i++)
		doubts |= ((burst[i]->ol_flags & verdict) ^ RTE_MBUF_F_RX_IP_CKSUM_GOOD) |
			  (burst[i]->packet_type & RTE_PTYPE_TUNNEL_MASK) |
			  !RTE_ETH_IS_IPV4_HDR(burst[i]->packet_type);
	return doubts == 0;
}

void catenet_restore_tags(struct rte_mbuf **burst, uint16_t count)
{
	/* It fails only for an mbuf that is shared or has no headroom, and a received one is neither. */
	for (uint16_t i = 0; i < count; i++)
		if (burst[i]->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED)
			rte_vlan_insert(&burst[i]);
}

struct rte_mbuf *catenet_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

void catenet_mbuf_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}
