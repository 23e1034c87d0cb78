/* The ideal NIC, for any dynamically linked DPDK program, loaded with LD_PRELOAD.
 *
 * Port 0 receives an endless stream of 64-byte UDP frames that are already in the cache. Every
 * port counts what it is given to send, checks a sample, and frees it at once.
 *
 *   SYNTHNIC_FLOWS    records of {u32 destination, network order; u32 expected port}
 */
#include "null_ports.h"

enum { FRAME_LEN = 60, MAX_BURST = 256 };
enum { IP = 14, TTL = 22, CHECKSUM = 24, DESTINATION = 30, FLOW_INDEX = 42 };

struct flow {
	uint32_t destination;
	uint16_t checksum;
	uint16_t port;
};

static uint8_t template[64] __rte_aligned(64) = {
	2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 1, 0, 0x08, 0x00,
	0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 198, 19, 0, 1, 0, 0, 0, 0,
	0x30, 0x39, 0, 9, 0, 26, 0, 0,
};

static struct flow *flows;
static uint32_t flow_count, next_flow;
static struct rte_mempool *pool;

static uint16_t receive(void *queue __rte_unused, struct rte_mbuf **burst, uint16_t count)
{
	count = RTE_MIN(count, (uint16_t)MAX_BURST);
	if (count == 0 || rte_mempool_get_bulk(pool, (void **)burst, count) != 0)
		return 0;
	uint32_t index = next_flow;
	for (uint16_t i = 0; i < count; i++) {
		struct rte_mbuf *mbuf = burst[i];
		uint8_t *frame = (uint8_t *)mbuf->buf_addr + RTE_PKTMBUF_HEADROOM;
		memcpy(&mbuf->rearm_data, &rearm, sizeof rearm);
		mbuf->ol_flags = 0;
		mbuf->packet_type = RTE_PTYPE_L2_ETHER | RTE_PTYPE_L3_IPV4 | RTE_PTYPE_L4_UDP;
		mbuf->pkt_len = mbuf->data_len = FRAME_LEN;
		memcpy(frame, template, sizeof template);
		memcpy(frame + CHECKSUM, &flows[index].checksum, 2);
		memcpy(frame + DESTINATION, &flows[index].destination, 4);
		memcpy(frame + FLOW_INDEX, &index, 4);
		if (++index == flow_count)
			index = 0;
	}
	next_flow = index;
	received += count;
	return count;
}

static uint16_t receive_nothing(void *queue __rte_unused, struct rte_mbuf **burst __rte_unused,
				uint16_t count __rte_unused)
{
	return 0;
}

static int forwarded_correctly(const struct rte_mbuf *mbuf, uint16_t port)
{
	const uint8_t *frame = rte_pktmbuf_mtod(mbuf, const uint8_t *);
	const uint8_t neighbor[6] = { 2, 0, 0, 0, 1, port };
	uint32_t index;
	if (frame[12] == 0x08 && frame[13] == 0x06) /* a router may announce itself by ARP */
		return 1;
	memcpy(&index, frame + FLOW_INDEX, 4);
	return index < flow_count && flows[index].port == port && frame[TTL] == 63 &&
	       memcmp(frame + DESTINATION, &flows[index].destination, 4) == 0 &&
	       memcmp(frame, neighbor, 6) == 0 && rte_raw_cksum(frame + IP, 20) == 0xffff;
}

static uint16_t transmit(void *queue, struct rte_mbuf **burst, uint16_t count)
{
	if (count == 0)
		return 0;
	count_and_check(burst, count, (uintptr_t)queue);
	int simple = 1;
	for (uint16_t i = 0; i < count; i++)
		simple &= burst[i]->pool == pool && burst[i]->nb_segs == 1;
	if (simple)
		rte_mempool_put_bulk(pool, (void **)burst, count);
	else
		rte_pktmbuf_free_bulk(burst, count);
	return count;
}

static void load_flows(void)
{
	FILE *file = fopen(getenv("SYNTHNIC_FLOWS"), "rb");
	if (file == NULL)
		rte_exit(1, "synthnic: cannot open SYNTHNIC_FLOWS\n");
	fseek(file, 0, SEEK_END);
	flows = malloc(ftell(file));
	rewind(file);
	for (uint32_t record[2]; fread(record, sizeof record, 1, file) == 1; flow_count++) {
		uint8_t header[20];
		memcpy(header, template + IP, 20);
		memcpy(header + 16, &record[0], 4);
		flows[flow_count] = (struct flow){ record[0], ~rte_raw_cksum(header, 20), record[1] };
	}
	fclose(file);
}

int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, unsigned socket,
			   const struct rte_eth_rxconf *conf __rte_unused, struct rte_mempool *mempool)
{
	if (port == 0 && queue == 0)
		pool = mempool;
	return REAL(rte_eth_rx_queue_setup)(port, queue, descriptors, socket, NULL, mempool);
}

int rte_eth_dev_start(uint16_t port)
{
	static void *port_of_queue[MAX_PORTS][RTE_MAX_QUEUES_PER_PORT];
	int status = REAL(rte_eth_dev_start)(port);
	if (status != 0 || port >= MAX_PORTS)
		return status;
	for (unsigned queue = 0; queue < RTE_MAX_QUEUES_PER_PORT; queue++)
		port_of_queue[port][queue] = (void *)(uintptr_t)port;
	rte_eth_fp_ops[port].txq.data = port_of_queue[port];
	rte_eth_fp_ops[port].tx_pkt_burst = transmit;
	rte_eth_fp_ops[port].rx_pkt_burst = port == 0 ? receive : receive_nothing;
	if (port == 0 && flows == NULL) {
		load_flows();
		start_reporting();
	}
	return 0;
}
