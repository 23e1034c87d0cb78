/* The ring NIC, for any dynamically linked DPDK program, loaded with LD_PRELOAD.
 *
 * It has the habits of a real one that decide what is in the cache. Every port receives. A frame
 * is written a whole ring before it is handed over, a call gives at most 32, and a sent buffer
 * comes back only when the transmit ring has gone round.
 *
 *   SYNTHNIC_FRAMES     64 bytes for each flow, addressed to port 0 and holding the flow's number
 *   SYNTHNIC_PATHS      four u16 for each flow: the next hops that it may take, some repeated
 *   SYNTHNIC_NEXT_HOPS  a `struct next_hop` for each
 *   SYNTHNIC_DRAM       if set, frames are written past the caches, as DMA does without DDIO
 *   SYNTHNIC_BONDS      if set, ports 0 and 1 are one LACP aggregation, and 2 and 3 another
 *   L3FWD_IPV6          if set, the router is l3fwd, which leaves the hop limit alone
 */
#include "null_ports.h"

#include <sys/mman.h>
#include <sys/stat.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

enum { RING = 1024, STEP = 32, PATHS = 4, FRAME_LEN = 60, TAG_LEN = 4, IPV6_FRAME_LEN = 64 };
/* Offsets in a frame, and then in its datagram. */
enum { ETHER_TYPE = 12, IP = 14, TTL = 8, NEXT_HEADER = 6, HOP_LIMIT = 7, FLOW_NUMBER = 40 };

typedef uint8_t half_frame __attribute__((vector_size(32)));

struct next_hop {
	uint8_t mac[6];
	uint16_t port, vlan; /* 0 for none */
};

static struct port {
	/* Added to a frame, it makes port 0's MAC address this port's. */
	half_frame readdress;
	struct rte_mbuf *rx[RING], *tx[RING];
	struct rte_mempool *pool;
	unsigned rx_next, rx_filled, tx_in, tx_out, number;
	struct rte_mbuf *lacpdu;
	/* Of each frame in `rx`, where some are IPv6. */
	uint32_t rx_types[RING];
} ports[MAX_PORTS];

static const half_frame (*frames)[2];
static const uint16_t (*paths)[PATHS];
static const struct next_hop *next_hops;
static uint32_t flow_count, next_flow, packet_type;
static uint16_t frame_len;
static int to_dram, has_ipv6, hop_limit;
/* Clears what tells the two ports of a bond apart. */
static unsigned link_mask = ~0u;

static inline void write_half(half_frame *to, half_frame half)
{
#ifdef __AVX__
	if (to_dram) {
		_mm256_stream_si256((__m256i *)to, (__m256i)half);
		return;
	}
#endif
	*to = half;
}

static unsigned word_at(const uint8_t *bytes)
{
	return bytes[0] << 8 | bytes[1];
}

static int is_ipv6(const void *frame)
{
	return word_at((const uint8_t *)frame + ETHER_TYPE) == RTE_ETHER_TYPE_IPV6;
}

static __rte_always_inline void refill(struct port *port, int ipv6)
{
	unsigned at = port->rx_filled % RING;
	if (rte_mempool_get_bulk(port->pool, (void **)&port->rx[at], STEP) != 0)
		return;
	/* The buffer follows its mbuf, which is not read here. */
	size_t start = sizeof(struct rte_mbuf) + rte_pktmbuf_priv_size(port->pool) + RTE_PKTMBUF_HEADROOM;
	for (unsigned i = at; i < at + STEP; i++) {
		const half_frame *from = frames[next_flow];
		half_frame *to = (half_frame *)((uint8_t *)port->rx[i] + start);
		__builtin_prefetch(from + 2 * 4 * STEP, 0, 0);
		write_half(to, from[0] + port->readdress);
		write_half(to + 1, from[1]);
		if (ipv6)
			port->rx_types[i] = packet_type ^ is_ipv6(from) * (RTE_PTYPE_L3_IPV4 ^ RTE_PTYPE_L3_IPV6);
		if (++next_flow == flow_count)
			next_flow = 0;
	}
	port->rx_filled += STEP;
}

static __rte_always_inline uint16_t take(struct port *port, struct rte_mbuf **burst, uint16_t room, int ipv6)
{
	if (port->rx_filled - port->rx_next <= RING - STEP)
		refill(port, ipv6);
	if (port->rx_filled - port->rx_next <= RING - STEP) {
		refill(port, ipv6);
		return 0; /* the ring is still filling */
	}
	uint16_t count = RTE_MIN(room, (uint16_t)STEP);
	for (uint16_t i = 0; i < count; i++) {
		struct rte_mbuf *mbuf = burst[i] = port->rx[(port->rx_next + i) % RING];
		memcpy(&mbuf->rearm_data, &rearm, sizeof rearm);
		mbuf->ol_flags = 0;
		mbuf->packet_type = ipv6 ? port->rx_types[(port->rx_next + i) % RING] : packet_type;
		mbuf->pkt_len = mbuf->data_len = frame_len;
	}
	port->rx_next += count;
	received += count;
	return count;
}

static uint16_t receive(void *queue, struct rte_mbuf **burst, uint16_t room)
{
	return take(queue, burst, room, 0);
}

static uint16_t receive_with_ipv6(void *queue, struct rte_mbuf **burst, uint16_t room)
{
	return take(queue, burst, room, 1);
}

static int forwarded_correctly(const struct rte_mbuf *mbuf, uint16_t port)
{
	const uint8_t *frame = rte_pktmbuf_mtod(mbuf, const uint8_t *);
	unsigned tag_len = word_at(frame + ETHER_TYPE) == RTE_ETHER_TYPE_VLAN ? TAG_LEN : 0;
	unsigned type = word_at(frame + ETHER_TYPE + tag_len), vlan = tag_len ? word_at(frame + IP) : 0;
	const uint8_t *ip = frame + IP + tag_len;
	uint32_t flow;
	/* The router's own. */
	if (type == RTE_ETHER_TYPE_ARP || type == RTE_ETHER_TYPE_SLOW ||
	    (type == RTE_ETHER_TYPE_IPV6 && ip[NEXT_HEADER] != IPPROTO_UDP))
		return 1;
	memcpy(&flow, ip + FLOW_NUMBER, sizeof flow);
	int is_sound = type == RTE_ETHER_TYPE_IPV4 ? ip[TTL] == 63 && rte_raw_cksum(ip, 20) == 0xffff
						   : type == RTE_ETHER_TYPE_IPV6 && ip[HOP_LIMIT] == hop_limit;
	if (!is_sound || mbuf->data_len != frame_len || flow >= flow_count)
		return 0;
	for (int path = 0; path < PATHS; path++) {
		const struct next_hop *hop = &next_hops[paths[flow][path]];
		if (((hop->port ^ port) & link_mask) == 0 && hop->vlan == vlan &&
		    memcmp(frame, hop->mac, 6) == 0)
			return 1;
	}
	return 0;
}

static uint16_t transmit(void *queue, struct rte_mbuf **burst, uint16_t count)
{
	struct port *port = queue;
	if (count == 0)
		return 0;
	count_and_check(burst, count, port->number);
	while (port->tx_in - port->tx_out + count > RING) {
		rte_mempool_put_bulk(port->pool, (void **)&port->tx[port->tx_out % RING], STEP);
		port->tx_out += STEP;
	}
	for (uint16_t i = 0; i < count; i++) {
		if (likely(burst[i]->pool == port->pool && burst[i]->nb_segs == 1))
			port->tx[port->tx_in++ % RING] = burst[i];
		else
			rte_pktmbuf_free(burst[i]);
	}
	return count;
}

/* In an LACPDU. */
enum { LACPDU_LEN = 124, ACTOR = 18, PARTNER = 38, INFO_LEN = 15, SYSTEM = 2, STATE = 14 };
enum { DISTRIBUTING = 0x20, PASSIVE_AND_AGREED = 0x3c };
/* A bit for each of the router's four ports that does not yet send. */
static unsigned unagreed = 0xf;

/* The partner agrees to everything. It is the router's port again, in another system. */
static void answer_lacpdu(struct port *port, const struct rte_mbuf *mbuf)
{
	if (port->lacpdu == NULL && (port->lacpdu = rte_pktmbuf_copy(mbuf, port->pool, 0, LACPDU_LEN))) {
		uint8_t *frame = rte_pktmbuf_mtod(port->lacpdu, uint8_t *);
		if (frame[ACTOR + STATE] & DISTRIBUTING)
			unagreed &= ~(1u << port->number);
		memcpy(frame + PARTNER, frame + ACTOR, INFO_LEN);
		frame[ACTOR + SYSTEM] ^= 4;
		frame[ACTOR + STATE] = PASSIVE_AND_AGREED;
	}
}

static uint16_t transmit_bonded(void *queue, struct rte_mbuf **burst, uint16_t count)
{
	/* The router's own frames come in bursts of their own. */
	if (count != 0 && unlikely(burst[0]->data_len != frame_len || unagreed))
		for (uint16_t i = 0; i < count; i++)
			if (burst[i]->data_len == LACPDU_LEN)
				answer_lacpdu(queue, burst[i]);
	return transmit(queue, burst, count);
}

static uint16_t receive_bonded(void *queue, struct rte_mbuf **burst, uint16_t room)
{
	struct port *port = queue;
	if (unlikely(port->lacpdu != NULL)) {
		burst[0] = port->lacpdu;
		port->lacpdu = NULL;
		return 1;
	}
	return unagreed ? 0 : receive(queue, burst, room);
}

/* On huge pages if it can, so that the NIC's own misses in the TLB are few. */
static void *load(const char *variable, size_t *size)
{
	struct stat status;
	FILE *file = fopen(getenv(variable), "rb");
	if (file == NULL || fstat(fileno(file), &status) != 0)
		rte_exit(1, "ringnic: cannot open %s\n", variable);
	*size = status.st_size;
	void *data = aligned_alloc(1 << 21, RTE_ALIGN_CEIL(*size, 1 << 21));
	madvise(data, *size, MADV_HUGEPAGE);
	if (data == NULL || fread(data, 1, *size, file) != *size)
		rte_exit(1, "ringnic: cannot read %s\n", variable);
	fclose(file);
	return data;
}

static void start(void)
{
	size_t size;
	next_hops = load("SYNTHNIC_NEXT_HOPS", &size);
	paths = load("SYNTHNIC_PATHS", &size);
	frames = load("SYNTHNIC_FRAMES", &size);
	flow_count = size / sizeof *frames;
	int tagged = word_at((const uint8_t *)frames + ETHER_TYPE) == RTE_ETHER_TYPE_VLAN;
	for (uint32_t flow = 0; flow < flow_count; flow++)
		has_ipv6 |= is_ipv6(frames[flow]);
	hop_limit = getenv("L3FWD_IPV6") ? 64 : 63;
	frame_len = has_ipv6 ? IPV6_FRAME_LEN : FRAME_LEN + tagged * TAG_LEN;
	packet_type = (tagged ? RTE_PTYPE_L2_ETHER_VLAN : RTE_PTYPE_L2_ETHER) | RTE_PTYPE_L3_IPV4 |
		      RTE_PTYPE_L4_UDP;
	to_dram = getenv("SYNTHNIC_DRAM") != NULL;
#ifndef __AVX__
	if (to_dram)
		rte_exit(1, "ringnic: writing past the caches needs AVX\n");
#endif
	start_reporting();
}

int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, unsigned socket,
			   const struct rte_eth_rxconf *conf __rte_unused, struct rte_mempool *pool)
{
	if (port < MAX_PORTS)
		ports[port].pool = pool;
	return REAL(rte_eth_rx_queue_setup)(port, queue, descriptors, socket, NULL, pool);
}

int rte_eth_dev_start(uint16_t port)
{
	static void *queues[MAX_PORTS][RTE_MAX_QUEUES_PER_PORT];
	int status = REAL(rte_eth_dev_start)(port);
	if (status != 0 || port >= MAX_PORTS)
		return status;
	if (frames == NULL)
		start();
	int bonded = getenv("SYNTHNIC_BONDS") != NULL;
	link_mask = bonded ? ~1u : ~0u;
	ports[port].number = port;
	ports[port].readdress[5] = port & link_mask;
	for (unsigned queue = 0; queue < RTE_MAX_QUEUES_PER_PORT; queue++)
		queues[port][queue] = &ports[port];
	rte_eth_fp_ops[port].rxq.data = rte_eth_fp_ops[port].txq.data = queues[port];
	rte_eth_fp_ops[port].rx_pkt_burst = bonded ? receive_bonded : has_ipv6 ? receive_with_ipv6 : receive;
	rte_eth_fp_ops[port].tx_pkt_burst = bonded ? transmit_bonded : transmit;
	return 0;
}
