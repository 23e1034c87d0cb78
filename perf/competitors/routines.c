/* DPDK's library routines, doing the same work as the microbenchmarks of `catenet bench`.
 *
 *   routines lookup|checksum|fragment EAL-ARGUMENTS...
 *
 * It prepares and checks the work, and prints "ready". Then, for each number of seconds on
 * standard input, it works for that long and prints "rate MILLIONS-A-SECOND". `lookup` reads
 * l3fwd4.cfg and flows.bin in the working directory.
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <rte_eal.h>
#include <rte_ether.h>
#include <rte_fib.h>
#include <rte_ip.h>
#include <rte_ip_frag.h>
#include <rte_mbuf.h>

enum { BATCH = 64, STEPS_PER_CLOCK = 64, MOST_ADDRESSES = 1 << 20, MOST_ROUTES = 1 << 22 };
enum { DATAGRAM_LEN = 1500, SMALL_MTU = 576, FRAGMENTS = 3, BUFFERS = 8 };

/* Makes the compiler produce a value, and assume that any memory has changed. */
#define KEEP(value) __asm__ volatile("" : : "r"(value) : "memory")

static void require(int holds, const char *otherwise)
{
	if (!holds) {
		fprintf(stderr, "%s\n", otherwise);
		exit(1);
	}
}

static struct rte_fib *fib;
static uint32_t addresses[MOST_ADDRESSES], address_count;

static void prepare_lookup(void)
{
	/* As in l3fwd_fib.c, but for the number of routes. */
	struct rte_fib_conf conf = {
		.type = RTE_FIB_DIR24_8,
		.max_routes = MOST_ROUTES,
		.dir24_8 = { .nh_sz = RTE_FIB_DIR24_8_4B, .num_tbl8 = 1 << 15 },
	};
	fib = rte_fib_create("competitor", rte_socket_id(), &conf);
	require(fib != NULL, "rte_fib needs about 1 GiB of free hugepages");
	FILE *routes = fopen("l3fwd4.cfg", "r"), *flows = fopen("flows.bin", "rb");
	require(routes != NULL && flows != NULL, "cannot open the routes and flows");
	char network[16];
	for (unsigned length, port; fscanf(routes, " R%15[^/]/%u %u", network, &length, &port) == 3;)
		require(rte_fib_add(fib, ntohl(inet_addr(network)), length, port) == 0,
			"rte_fib, sized as in l3fwd, cannot hold this table");
	uint32_t flow[2];
	while (address_count < MOST_ADDRESSES && fread(flow, sizeof flow, 1, flows) == 1) {
		uint64_t port;
		addresses[address_count] = ntohl(flow[0]);
		rte_fib_lookup_bulk(fib, &addresses[address_count++], &port, 1);
		require(port == flow[1], "rte_fib disagrees with the model");
	}
}

static void look_up(void)
{
	static uint32_t next;
	uint64_t ports[BATCH];
	if (next + BATCH > address_count)
		next = 0;
	rte_fib_lookup_bulk(fib, &addresses[next], ports, BATCH);
	KEEP(ports);
	next += BATCH;
}

static uint8_t buffers[BUFFERS][1536] __rte_aligned(64);
/* A router learns the length from the packet, so neither side's compiler is told it. */
static volatile size_t checksum_len = DATAGRAM_LEN;

static void prepare_checksum(void)
{
	for (size_t at = 0; at < sizeof buffers; at++)
		((uint8_t *)buffers)[at] = rand();
}

static void sum(void)
{
	for (unsigned i = 0; i < BATCH; i++)
		KEEP(rte_raw_cksum(buffers[i % BUFFERS] + RTE_ETHER_HDR_LEN, checksum_len));
}

static struct rte_mempool *direct, *indirect;

static void prepare_fragment(void)
{
	/* As in DPDK's ip_fragmentation example, with the largest caches. */
	direct = rte_pktmbuf_pool_create("direct", 8191, RTE_MEMPOOL_CACHE_MAX_SIZE, 0,
					 RTE_MBUF_DEFAULT_BUF_SIZE, rte_socket_id());
	indirect = rte_pktmbuf_pool_create("indirect", 8191, RTE_MEMPOOL_CACHE_MAX_SIZE, 0, 0,
					   rte_socket_id());
	require(direct != NULL && indirect != NULL, "cannot make the pools");
}

/* The fragments get no link header and no checksum, which catenet's do. */
static void fragment(void)
{
	const struct rte_ipv4_hdr header = {
		.version_ihl = RTE_IPV4_VHL_DEF,
		.total_length = RTE_BE16(DATAGRAM_LEN),
		.time_to_live = 64,
		.next_proto_id = IPPROTO_UDP,
	};
	struct rte_mbuf *whole[BATCH], *parts[BATCH * FRAGMENTS];
	require(rte_pktmbuf_alloc_bulk(direct, whole, BATCH) == 0, "the pool ran out");
	for (unsigned i = 0; i < BATCH; i++) {
		memcpy(rte_pktmbuf_append(whole[i], DATAGRAM_LEN), &header, sizeof header);
		int count = rte_ipv4_fragment_packet(whole[i], &parts[i * FRAGMENTS], FRAGMENTS,
						     SMALL_MTU, direct, indirect);
		require(count == FRAGMENTS, "rte_ipv4_fragment_packet did not give three fragments");
	}
	rte_pktmbuf_free_bulk(whole, BATCH);
	rte_pktmbuf_free_bulk(parts, BATCH * FRAGMENTS);
}

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec * 1e-9;
}

/* A step does BATCH operations. */
static double millions_a_second(void (*step)(void), double seconds)
{
	double start = now(), elapsed, done = 0;
	do {
		for (unsigned i = 0; i < STEPS_PER_CLOCK; i++)
			step();
		done += BATCH * STEPS_PER_CLOCK;
	} while ((elapsed = now() - start) < seconds);
	return done / elapsed / 1e6;
}

static const struct routine {
	const char *name;
	void (*prepare)(void), (*step)(void);
} routines[] = {
	{ "lookup", prepare_lookup, look_up },
	{ "checksum", prepare_checksum, sum },
	{ "fragment", prepare_fragment, fragment },
};

int main(int argc, char **argv)
{
	const struct routine *routine = NULL;
	for (unsigned i = 0; i < RTE_DIM(routines); i++)
		if (argc > 1 && strcmp(argv[1], routines[i].name) == 0)
			routine = &routines[i];
	require(routine != NULL, "usage: routines lookup|checksum|fragment EAL-ARGUMENTS...");
	require(rte_eal_init(argc - 1, argv + 1) >= 0, "DPDK cannot start");
	routine->prepare();
	setlinebuf(stdout);
	puts("ready");
	for (double seconds; scanf("%lf", &seconds) == 1;)
		printf("rate %f\n", millions_a_second(routine->step, seconds));
	return 0;
}
