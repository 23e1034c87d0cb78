/* DPDK's library routines, doing the same work as the microbenchmarks of `catenet bench`.
 *
 *   routines lookup|lookup6|checksum|fragment EAL-ARGUMENTS...
 *
 * It prepares and checks the work, and prints "ready" and what it chose. Then, for each number of
 * seconds on standard input, it works for that long and prints "rate MILLIONS-A-SECOND". `lookup`
 * reads l3fwd4.cfg and flows.bin in the working directory, and `lookup6` l3fwd6.cfg and flows.bin.
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <rte_eal.h>
#include <rte_ether.h>
#include <rte_fib.h>
#include <rte_fib6.h>
#include <rte_ip.h>
#include <rte_ip_frag.h>
#include <rte_mbuf.h>
#include <rte_vect.h>

enum { BATCH = 64, STEPS_PER_CLOCK = 64, MOST_ADDRESSES = 1 << 20, MOST_ROUTES = 1 << 22 };
enum { DATAGRAM_LEN = 1500, SMALL_MTU = 576, FRAGMENTS = 3, BUFFERS = 8, TRIALS = 5 };

/* Makes the compiler produce a value, and assume that any memory has changed. */
#define KEEP(value) __asm__ volatile("" : : "r"(value) : "memory")

static void require(int holds, const char *otherwise)
{
	if (!holds) {
		fprintf(stderr, "%s\n", otherwise);
		exit(1);
	}
}

/* What a routine chose while it prepared, in words. */
static char choices[128];

static struct rte_fib *fib;
static uint32_t addresses[MOST_ADDRESSES], next_hops[MOST_ADDRESSES], address_count;

static double millions_a_second(void (*step)(void), double seconds);
static void look_up(void);

/* Fails if a next hop, or the number of tbl8 groups, is too large for entries of this size. */
static int load_fib(enum rte_fib_dir24_8_nh_sz size)
{
	/* One bit of an entry says which of the two it holds. */
	const uint32_t groups[] = { (1 << 7) - 1, (1 << 15) - 1, 1 << 15 };
	struct rte_fib_conf conf = {
		.type = RTE_FIB_DIR24_8,
		.max_routes = MOST_ROUTES,
		.dir24_8 = { .nh_sz = size, .num_tbl8 = groups[size] },
	};
	rte_fib_free(fib);
	fib = rte_fib_create("competitor", rte_socket_id(), &conf);
	require(fib != NULL, "rte_fib needs about 1 GiB of free hugepages");
	FILE *routes = fopen("l3fwd4.cfg", "r");
	require(routes != NULL, "cannot open the routes");
	char network[16];
	int fits = 1;
	for (unsigned length, hop; fits && fscanf(routes, " R%15[^/]/%u %u", network, &length, &hop) == 3;)
		fits = rte_fib_add(fib, ntohl(inet_addr(network)), length, hop) == 0;
	fclose(routes);
	return fits;
}

/* Times each lookup function that this CPU can run, and keeps the fastest. */
static const char *choose_lookup(const char *const names[], unsigned count, int (*select)(unsigned),
				 void (*step)(void))
{
	unsigned best = 0;
	double best_rate = 0;
	rte_vect_set_max_simd_bitwidth(RTE_VECT_SIMD_512);
	for (unsigned round = 0; round < TRIALS; round++)
		for (unsigned type = 0; type < count; type++) {
			if (names[type] == NULL || select(type) != 0)
				continue;
			double rate = millions_a_second(step, 0.02);
			if (rate > best_rate)
				best = type, best_rate = rate;
		}
	select(best);
	return names[best];
}

static int select_lookup(unsigned type)
{
	return rte_fib_select_lookup(fib, type);
}

static void prepare_lookup(void)
{
	static const char *const names[] = {
		[RTE_FIB_LOOKUP_DIR24_8_SCALAR_MACRO] = "scalar macro",
		[RTE_FIB_LOOKUP_DIR24_8_SCALAR_INLINE] = "scalar inline",
		[RTE_FIB_LOOKUP_DIR24_8_SCALAR_UNI] = "scalar unified",
		[RTE_FIB_LOOKUP_DIR24_8_VECTOR_AVX512] = "AVX-512",
	};
	unsigned size = RTE_FIB_DIR24_8_1B;
	while (!load_fib(size))
		require(++size <= RTE_FIB_DIR24_8_4B, "rte_fib, sized as in l3fwd, cannot hold this table");
	FILE *flows = fopen("flows.bin", "rb");
	require(flows != NULL, "cannot open the flows");
	for (uint32_t flow[2]; address_count < MOST_ADDRESSES && fread(flow, sizeof flow, 1, flows) == 1;) {
		addresses[address_count] = ntohl(flow[0]);
		next_hops[address_count++] = flow[1];
	}
	snprintf(choices, sizeof choices, "rte_fib has %u-byte entries and its %s lookup", 1 << size,
		 choose_lookup(names, RTE_DIM(names), select_lookup, look_up));
	for (uint32_t at = 0; at + BATCH <= address_count; at += BATCH) {
		uint64_t found[BATCH];
		rte_fib_lookup_bulk(fib, &addresses[at], found, BATCH);
		for (unsigned i = 0; i < BATCH; i++)
			require(found[i] == next_hops[at + i], "rte_fib disagrees with the model");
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

static struct rte_fib6 *fib6;
static uint8_t addresses6[MOST_ADDRESSES][16];

static void look_up6(void)
{
	static uint32_t next;
	uint64_t ports[BATCH];
	if (next + BATCH > address_count)
		next = 0;
	rte_fib6_lookup_bulk(fib6, &addresses6[next], ports, BATCH);
	KEEP(ports);
	next += BATCH;
}

/* As load_fib. */
static int load_fib6(enum rte_fib_trie_nh_sz size)
{
	struct rte_fib6_conf conf = {
		.type = RTE_FIB6_TRIE,
		.max_routes = 1 << 19,
		.trie = { .nh_sz = size, .num_tbl8 = size == RTE_FIB6_TRIE_2B ? (1 << 15) - 1 : 1 << 19 },
	};
	rte_fib6_free(fib6);
	fib6 = rte_fib6_create("competitor", rte_socket_id(), &conf);
	require(fib6 != NULL, "rte_fib6 needs about 1 GiB of free hugepages");
	FILE *routes = fopen("l3fwd6.cfg", "r");
	require(routes != NULL, "cannot open the routes");
	char text[46];
	uint8_t network[16];
	int fits = 1;
	for (unsigned length, hop; fits && fscanf(routes, " R%45[^/]/%u %u", text, &length, &hop) == 3;)
		fits = inet_pton(AF_INET6, text, network) && rte_fib6_add(fib6, network, length, hop) == 0;
	fclose(routes);
	return fits;
}

static int select_lookup6(unsigned type)
{
	return rte_fib6_select_lookup(fib6, type);
}

static void prepare_lookup6(void)
{
	static const char *const names[] = {
		[RTE_FIB6_LOOKUP_TRIE_SCALAR] = "scalar",
		[RTE_FIB6_LOOKUP_TRIE_VECTOR_AVX512] = "AVX-512",
	};
	unsigned size = RTE_FIB6_TRIE_2B;
	while (!load_fib6(size))
		require(++size <= RTE_FIB6_TRIE_4B, "rte_fib6, sized as in l3fwd, cannot hold this table");
	FILE *flows = fopen("flows.bin", "rb");
	require(flows != NULL, "cannot open the flows");
	while (address_count < MOST_ADDRESSES && fread(addresses6[address_count], 16, 1, flows) == 1 &&
	       fread(&next_hops[address_count], sizeof *next_hops, 1, flows) == 1)
		address_count++;
	snprintf(choices, sizeof choices, "rte_fib6 has %u-byte entries and its %s lookup", 1 << size,
		 choose_lookup(names, RTE_DIM(names), select_lookup6, look_up6));
	for (uint32_t at = 0; at + BATCH <= address_count; at += BATCH) {
		uint64_t found[BATCH];
		rte_fib6_lookup_bulk(fib6, &addresses6[at], found, BATCH);
		for (unsigned i = 0; i < BATCH; i++)
			require(found[i] == next_hops[at + i], "rte_fib6 disagrees with the model");
	}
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
	{ "lookup6", prepare_lookup6, look_up6 },
	{ "checksum", prepare_checksum, sum },
	{ "fragment", prepare_fragment, fragment },
};

int main(int argc, char **argv)
{
	const struct routine *routine = NULL;
	for (unsigned i = 0; i < RTE_DIM(routines); i++)
		if (argc > 1 && strcmp(argv[1], routines[i].name) == 0)
			routine = &routines[i];
	require(routine != NULL, "usage: routines lookup|lookup6|checksum|fragment EAL-ARGUMENTS...");
	require(rte_eal_init(argc - 1, argv + 1) >= 0, "DPDK cannot start");
	routine->prepare();
	setlinebuf(stdout);
	printf("ready%s\n", choices);
	for (double seconds; scanf("%lf", &seconds) == 1;)
		printf("rate %f\n", millions_a_second(routine->step, seconds));
	return 0;
}
