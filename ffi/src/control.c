/* Asking a port about itself, and setting it while it runs. Each function is documented in lib.rs. */
#include <netinet/in.h>
#include <stdatomic.h>
#include <stdbool.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_flow.h>

_Static_assert(RTE_ETH_NAME_MAX_LEN == 64, "a port's name");
_Static_assert(sizeof(struct rte_eth_xstat_name) == 64, "xstat layout");
_Static_assert(sizeof(struct rte_eth_xstat) == 16, "xstat layout");

struct catenet_capabilities {
	const char *driver;
	uint16_t receivers, transmitters;
	bool filters_vlans;
};

struct catenet_link_speed {
	uint32_t megabits;
	bool full_duplex;
};

struct catenet_pattern {
	uint16_t ether_type;
	uint8_t destination[4], protocol;
	uint16_t source_port, destination_port;
};

struct catenet_pattern6 {
	uint8_t destination[16], next_header;
	uint16_t source_port, destination_port;
};

uint16_t catenet_port_limit(void)
{
	return RTE_MAX_ETHPORTS;
}

const char *catenet_port_device(uint16_t port)
{
	struct rte_eth_dev_info info;
	if (!rte_eth_dev_is_valid_port(port) || rte_eth_dev_info_get(port, &info) != 0)
		return NULL;
	return info.device == NULL ? NULL : rte_dev_name(info.device);
}

int catenet_port_capabilities(uint16_t port, struct catenet_capabilities *found)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);
	if (status == 0)
		*found = (struct catenet_capabilities){
			info.driver_name, info.max_rx_queues, info.max_tx_queues,
			info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER
		};
	return status;
}

static atomic_bool was_reset[RTE_MAX_ETHPORTS];

/* On DPDK's interrupt thread, which may not itself stop a port. */
static int note_reset(uint16_t port, enum rte_eth_event_type event __rte_unused,
		      void *argument __rte_unused, void *result __rte_unused)
{
	was_reset[port] = true;
	return 0;
}

int catenet_port_watch(uint16_t port)
{
	const enum rte_eth_event_type events[] = { RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV,
						   RTE_ETH_EVENT_RECOVERY_FAILED };
	int status = 0;
	was_reset[port] = false;
	/* A callback outlives its port, and is not added twice. */
	for (unsigned i = 0; status == 0 && i < RTE_DIM(events); i++)
		status = rte_eth_dev_callback_register(port, events[i], note_reset, NULL);
	return status;
}

bool catenet_port_was_reset(uint16_t port)
{
	return was_reset[port];
}

int catenet_port_spread(uint16_t port, uint16_t queues)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port, &info);
	if (status != 0 || info.reta_size == 0)
		return status != 0 ? status : -ENOTSUP;
	struct rte_eth_rss_reta_entry64 table[info.reta_size / RTE_ETH_RETA_GROUP_SIZE + 1];
	memset(table, 0, sizeof table);
	for (unsigned i = 0; i < info.reta_size; i++) {
		table[i / RTE_ETH_RETA_GROUP_SIZE].mask |= RTE_BIT64(i % RTE_ETH_RETA_GROUP_SIZE);
		table[i / RTE_ETH_RETA_GROUP_SIZE].reta[i % RTE_ETH_RETA_GROUP_SIZE] = i % queues;
	}
	return rte_eth_dev_rss_reta_update(port, table, info.reta_size);
}

static struct rte_flow *steer(uint16_t port, const struct rte_flow_item *items, uint16_t queue)
{
	const struct rte_flow_attr ingress = { .ingress = 1 };
	const struct rte_flow_action_queue target = { .index = queue };
	const struct rte_flow_action actions[2] = { { RTE_FLOW_ACTION_TYPE_QUEUE, &target } };
	struct rte_flow_error error = { 0 };
	return rte_flow_create(port, &ingress, items, actions, &error);
}

static bool has_ports(uint8_t protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
}

/* Intel's drivers accept only certain shapes: an EtherType alone, or a bare Ethernet item and
 * then fields whose masks are whole. */
static struct rte_flow *steer_ip(uint16_t port, struct rte_flow_item ip, uint8_t protocol,
				 uint16_t source_port, uint16_t destination_port, uint16_t queue)
{
	rte_be16_t from = htons(source_port), to = htons(destination_port);
	rte_be16_t from_mask = from ? UINT16_MAX : 0, to_mask = to ? UINT16_MAX : 0;
	struct rte_flow_item_tcp tcp = { .hdr = { .src_port = from, .dst_port = to } },
				 tcp_mask = { .hdr = { .src_port = from_mask, .dst_port = to_mask } };
	struct rte_flow_item_udp udp = { .hdr = { .src_port = from, .dst_port = to } },
				 udp_mask = { .hdr = { .src_port = from_mask, .dst_port = to_mask } };
	struct rte_flow_item items[4] = { { .type = RTE_FLOW_ITEM_TYPE_ETH }, ip };

	if (protocol == IPPROTO_TCP)
		items[2] = (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_TCP, &tcp, NULL, &tcp_mask };
	else if (protocol == IPPROTO_UDP)
		items[2] = (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_UDP, &udp, NULL, &udp_mask };
	return steer(port, items, queue);
}

struct rte_flow *catenet_port_steer(uint16_t port, const struct catenet_pattern *wanted, uint16_t queue)
{
	if (wanted->ether_type != RTE_ETHER_TYPE_IPV4) {
		struct rte_flow_item_eth eth = { .hdr.ether_type = htons(wanted->ether_type) },
					 eth_mask = { .hdr.ether_type = UINT16_MAX };
		struct rte_flow_item items[2] = { { RTE_FLOW_ITEM_TYPE_ETH, &eth, NULL, &eth_mask } };
		return steer(port, items, queue);
	}
	struct rte_flow_item_ipv4 ip = { 0 }, mask = { .hdr.dst_addr = UINT32_MAX };
	memcpy(&ip.hdr.dst_addr, wanted->destination, sizeof wanted->destination);
	if (!has_ports(wanted->protocol)) {
		ip.hdr.next_proto_id = wanted->protocol;
		mask.hdr.next_proto_id = UINT8_MAX;
	}
	return steer_ip(port, (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_IPV4, &ip, NULL, &mask },
			wanted->protocol, wanted->source_port, wanted->destination_port, queue);
}

struct rte_flow *catenet_port_steer6(uint16_t port, const struct catenet_pattern6 *wanted, uint16_t queue)
{
	struct rte_flow_item_ipv6 ip = { 0 }, mask = { 0 };
	memcpy(&ip.hdr.dst_addr, wanted->destination, sizeof wanted->destination);
	memset(&mask.hdr.dst_addr, UINT8_MAX, sizeof wanted->destination);
	if (!has_ports(wanted->next_header)) {
		ip.hdr.proto = wanted->next_header;
		mask.hdr.proto = UINT8_MAX;
	}
	return steer_ip(port, (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_IPV6, &ip, NULL, &mask },
			wanted->next_header, wanted->source_port, wanted->destination_port, queue);
}

int catenet_port_unsteer(uint16_t port, struct rte_flow *flow)
{
	struct rte_flow_error error = { 0 };
	return rte_flow_destroy(port, flow, &error);
}

int catenet_port_set_pause(uint16_t port, bool rx, bool tx)
{
	/* The drivers want their own thresholds and autonegotiation back. */
	struct rte_eth_fc_conf conf;
	int status = rte_eth_dev_flow_ctrl_get(port, &conf);
	if (status != 0)
		return status;
	conf.mode = rx ? (tx ? RTE_ETH_FC_FULL : RTE_ETH_FC_RX_PAUSE) :
			 (tx ? RTE_ETH_FC_TX_PAUSE : RTE_ETH_FC_NONE);
	return rte_eth_dev_flow_ctrl_set(port, &conf);
}

struct catenet_link_speed catenet_port_link_speed(uint16_t port)
{
	struct rte_eth_link link;
	if (rte_eth_link_get_nowait(port, &link) != 0 || link.link_status != RTE_ETH_LINK_UP ||
	    link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN)
		return (struct catenet_link_speed){ 0 };
	return (struct catenet_link_speed){ link.link_speed, link.link_duplex == RTE_ETH_LINK_FULL_DUPLEX };
}

uint64_t catenet_port_queue_drops(uint16_t port)
{
	uint64_t sum = 0;
#ifdef RTE_ETHDEV_QUEUE_STAT_CNTRS
	struct rte_eth_stats stats;
	if (rte_eth_stats_get(port, &stats) == 0)
		for (unsigned i = 0; i < RTE_ETHDEV_QUEUE_STAT_CNTRS; i++)
			sum += stats.q_errors[i];
#endif
	return sum;
}
