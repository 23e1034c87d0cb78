/* For LD_PRELOAD: makes net_null answer as the driver $MOCK_DRIVER would, and prints what it is
 * asked as "mock: " lines. The device is reset when the file $MOCK_RESET appears. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_alarm.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_timer.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define SAY(format, ...) (fprintf(stderr, "mock: " format "\n", ##__VA_ARGS__), 0)

enum { MOST_VLANS = 2, PORT_VLAN = 100 };

static int is(const char *driver)
{
	return strcmp(getenv("MOCK_DRIVER"), driver) == 0;
}

int rte_eth_dev_info_get(uint16_t port, struct rte_eth_dev_info *info)
{
	int status = REAL(rte_eth_dev_info_get)(port, info);
	info->driver_name = getenv("MOCK_DRIVER");
	info->rx_offload_capa |= is("net_ena") ? 0 : RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
	if (is("net_ena"))
		info->flow_type_rss_offloads = RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV4_UDP;
	return status;
}

int rte_eth_dev_get_name_by_port(uint16_t port, char *name)
{
	return is("net_mlx4") ? !strcpy(name, "mlx4_0 port 1") : REAL(rte_eth_dev_get_name_by_port)(port, name);
}

int rte_eth_dev_get_port_by_name(const char *name, uint16_t *port)
{
	if (is("net_mlx4"))
		name = strcmp(name, "mlx4_0 port 1") == 0 ? "net_null0" : "none";
	return REAL(rte_eth_dev_get_port_by_name)(name, port);
}

int rte_eth_dev_configure(uint16_t port, uint16_t rx, uint16_t tx, const struct rte_eth_conf *conf)
{
	struct rte_eth_conf plain = { .rxmode.mtu = conf->rxmode.mtu };
	SAY("configure rx %u%s%s", rx, conf->rx_adv_conf.rss_conf.rss_hf ? ", RSS" : "",
	    conf->rxmode.offloads & RTE_ETH_RX_OFFLOAD_VLAN_FILTER ? ", VLAN filter" : "");
	return REAL(rte_eth_dev_configure)(port, rx, tx, &plain);
}

static struct rte_mempool *rx_pool;

int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t ring, unsigned socket,
			   const struct rte_eth_rxconf *conf, struct rte_mempool *pool)
{
	rx_pool = pool;
	SAY("buffers of %u%s", rte_pktmbuf_data_room_size(pool) - RTE_PKTMBUF_HEADROOM,
	    conf != NULL && conf->rx_drop_en ? ", dropping" : "");
	return REAL(rte_eth_rx_queue_setup)(port, queue, ring, socket, NULL, pool);
}

/* Leaves each buffer dirty, as a long frame would. */
static uint16_t transmit(void *queue, struct rte_mbuf **burst, uint16_t count)
{
	for (uint16_t i = 0; i < count; i++) {
		uint8_t *frame = rte_pktmbuf_mtod(burst[i], uint8_t *), after_arp = 0;
		for (unsigned at = 42; at < burst[i]->pkt_len; at++)
			after_arp |= frame[at];
		SAY("sent %u bytes%s", burst[i]->pkt_len, after_arp ? "" : ", clean");
		memset(frame, 0xee, 64);
		rte_pktmbuf_free(burst[i]);
	}
	return count;
}

/* The VLAN of the one frame that is waiting to be received, or 0. */
static _Atomic uint16_t waiting;

/* As igb's virtual function does, whatever it is told. */
static uint16_t receive_stripped(void *queue, struct rte_mbuf **burst, uint16_t room)
{
	static const uint8_t frame[60] = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 2, 0, 0, 0, 0, 2, 0x88, 0xb5 };
	if (waiting == 0 || (burst[0] = rte_pktmbuf_alloc(rx_pool)) == NULL)
		return 0;
	memcpy(rte_pktmbuf_append(burst[0], sizeof frame), frame, sizeof frame);
	burst[0]->ol_flags = RTE_MBUF_F_RX_VLAN | RTE_MBUF_F_RX_VLAN_STRIPPED;
	burst[0]->vlan_tci = waiting;
	waiting = 0;
	return 1;
}

static rte_eth_dev_cb_fn on_reset;

int rte_eth_dev_callback_register(uint16_t port, enum rte_eth_event_type event, rte_eth_dev_cb_fn call, void *argument)
{
	if (event == RTE_ETH_EVENT_INTR_RESET)
		on_reset = call;
	return 0;
}

static void check_for_reset(struct rte_timer *timer, void *argument)
{
	if (unlink(getenv("MOCK_RESET")) == 0 && on_reset != NULL)
		on_reset(0, RTE_ETH_EVENT_INTR_RESET, NULL, NULL);
}

static void interrupt(void *argument)
{
	check_for_reset(NULL, NULL);
	rte_eal_alarm_set(20000, interrupt, NULL);
}

static struct rte_timer watchdog;

int rte_eth_dev_start(uint16_t port)
{
	int status = REAL(rte_eth_dev_start)(port);
	rte_eth_fp_ops[port].tx_pkt_burst = transmit;
	if (is("net_e1000_igb_vf")) {
		rte_eth_fp_ops[port].rx_pkt_burst = receive_stripped;
		waiting = PORT_VLAN;
	}
	if (is("net_ena")) {
		rte_timer_subsystem_init();
		rte_timer_reset(&watchdog, rte_get_timer_hz() / 50, PERIODICAL, rte_lcore_id(), check_for_reset, NULL);
	} else {
		interrupt(NULL);
	}
	return status + SAY("start");
}

int rte_eth_dev_stop(uint16_t port)
{
	if (is("net_ena"))
		rte_timer_stop_sync(&watchdog);
	return REAL(rte_eth_dev_stop)(port);
}

int rte_eth_tx_done_cleanup(uint16_t port, uint16_t queue, uint32_t most)
{
	abort();
}

int rte_eth_dev_set_mtu(uint16_t port, uint16_t mtu)
{
	return SAY("MTU %u", mtu);
}

int rte_eth_dev_vlan_filter(uint16_t port, uint16_t vlan, int on)
{
	static int count;
	if (on && count == MOST_VLANS)
		return -EIO;
	count += on ? 1 : -1;
	waiting = on ? vlan : 0;
	return SAY("VLAN %u %s", vlan, on ? "on" : "off");
}

int rte_eth_dev_default_mac_addr_set(uint16_t port, struct rte_ether_addr *mac)
{
	return is("net_ena") ? -ENOTSUP : SAY("address " RTE_ETHER_ADDR_PRT_FMT, RTE_ETHER_ADDR_BYTES(mac));
}

int rte_eth_macaddr_get(uint16_t port, struct rte_ether_addr *mac)
{
	*mac = (struct rte_ether_addr){ { 2, 0, 0, 0, 0, 0x99 } };
	return 0;
}

int rte_eth_promiscuous_get(uint16_t port)
{
	return 0;
}

int rte_eth_promiscuous_enable(uint16_t port)
{
	return -ENOTSUP;
}

int rte_eth_dev_flow_ctrl_get(uint16_t port, struct rte_eth_fc_conf *conf)
{
	*conf = (struct rte_eth_fc_conf){ .high_water = 77 };
	return is("net_iavf") ? -ENOTSUP : 0;
}

int rte_eth_dev_flow_ctrl_set(uint16_t port, struct rte_eth_fc_conf *conf)
{
	const char *modes[] = { "none", "rx", "tx", "full" };
	return SAY("pause %s at %u", modes[conf->mode], conf->high_water);
}

int rte_eth_dev_rss_reta_update(uint16_t port, struct rte_eth_rss_reta_entry64 *table, uint16_t size)
{
	unsigned last = 0;
	for (unsigned i = 0; i < size; i++)
		last = RTE_MAX(last, (unsigned)table[i / 64].reta[i % 64]);
	return is("net_iavf") ? -ENOTSUP : SAY("RSS up to queue %u", last);
}

int rte_eth_dev_set_mc_addr_list(uint16_t port, struct rte_ether_addr *groups, uint32_t count)
{
	for (unsigned i = 0; i < count; i++)
		SAY("group " RTE_ETHER_ADDR_PRT_FMT, RTE_ETHER_ADDR_BYTES(&groups[i]));
	return SAY("%u groups", count);
}

/* Takes EtherTypes, TCP and ICMPv6. */
struct rte_flow *rte_flow_create(uint16_t port, const struct rte_flow_attr *attr, const struct rte_flow_item *items,
				 const struct rte_flow_action *actions, struct rte_flow_error *error)
{
	const struct rte_flow_item_eth *eth = items[0].spec;
	unsigned queue = ((const struct rte_flow_action_queue *)actions[0].conf)->index;
	char *rule = NULL;
	if (eth != NULL) {
		asprintf(&rule, "type %04x", ntohs(eth->hdr.ether_type));
	} else if (items[1].type == RTE_FLOW_ITEM_TYPE_IPV6) {
		const struct rte_flow_item_ipv6 *ip = items[1].spec;
		const struct rte_flow_item_tcp *tcp = items[2].spec;
		char to[INET6_ADDRSTRLEN];
		inet_ntop(AF_INET6, &ip->hdr.dst_addr, to, sizeof to);
		if (items[2].type == RTE_FLOW_ITEM_TYPE_TCP)
			asprintf(&rule, "%s ports %u-%u", to, ntohs(tcp->hdr.src_port), ntohs(tcp->hdr.dst_port));
		else if (ip->hdr.proto == IPPROTO_ICMPV6)
			asprintf(&rule, "%s ICMPv6", to);
	} else if (items[2].type == RTE_FLOW_ITEM_TYPE_TCP) {
		const struct rte_flow_item_ipv4 *ip = items[1].spec;
		const struct rte_flow_item_tcp *tcp = items[2].spec;
		asprintf(&rule, "%08x ports %u-%u", ntohl(ip->hdr.dst_addr), ntohs(tcp->hdr.src_port), ntohs(tcp->hdr.dst_port));
	}
	if (rule != NULL)
		SAY("steer %s to queue %u", rule, queue);
	return (struct rte_flow *)rule;
}

int rte_flow_destroy(uint16_t port, struct rte_flow *flow, struct rte_flow_error *error)
{
	return SAY("unsteer %s", (char *)flow);
}
