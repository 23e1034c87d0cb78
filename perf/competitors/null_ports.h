/* What both synthetic NICs share: taking over net_null ports, and reporting.
 *
 * No frame leaves the process, and after the run the process is ended.
 *
 *   SYNTHNIC_OUT      the file that gets the result, as one line of JSON
 *   SYNTHNIC_SECONDS  measured time, after a warm-up as long, or of one second if that is less
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_mbuf.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

enum { MAX_PORTS = 8, CHECK_ONE_BURST_IN = 61 };

static volatile uint64_t received, sent, checked, wrong;
static volatile pthread_t worker;
/* The fields of a fresh mbuf that a driver sets with one store. */
static uint64_t rearm;

/* Each NIC has its own. */
static int forwarded_correctly(const struct rte_mbuf *mbuf, uint16_t port);

static inline void count_and_check(struct rte_mbuf **burst, uint16_t count, uint16_t port)
{
	static unsigned bursts;
	if (bursts++ % CHECK_ONE_BURST_IN == 0) {
		for (uint16_t i = 0; i < count; i++)
			wrong += !forwarded_correctly(burst[i], port);
		checked += count;
		worker = pthread_self();
	}
	sent += count;
}

static double seconds_on(clockid_t clock)
{
	struct timespec t;
	clock_gettime(clock, &t);
	return t.tv_sec + t.tv_nsec * 1e-9;
}

static void *report(void *unused __rte_unused)
{
	double wanted = atof(getenv("SYNTHNIC_SECONDS"));
	clockid_t cpu = CLOCK_MONOTONIC;
	while (sent < 100000)
		usleep(20000);
	usleep(RTE_MIN(wanted, 1.0) * 1e6);
	pthread_getcpuclockid(worker, &cpu);
	uint64_t sent0 = sent, received0 = received, checked0 = checked, wrong0 = wrong;
	double start = seconds_on(CLOCK_MONOTONIC), ran0 = seconds_on(cpu);
	usleep(wanted * 1e6);
	double seconds = seconds_on(CLOCK_MONOTONIC) - start;
	uint64_t out = sent - sent0, in = received - received0;
	double ran = seconds_on(cpu) - ran0;
	FILE *file = fopen(getenv("SYNTHNIC_OUT"), "w");
	fprintf(file,
		"{\"sent\": %lu, \"received\": %lu, \"checked\": %lu, \"wrong\": %lu, "
		"\"seconds\": %.6f, \"cpu_seconds\": %.6f}\n",
		out, in, checked - checked0, wrong - wrong0, seconds, ran);
	fclose(file);
	_exit(0);
}

static void start_reporting(void)
{
	struct rte_mbuf fresh = { .data_off = RTE_PKTMBUF_HEADROOM, .refcnt = 1, .nb_segs = 1 };
	pthread_t reporter;
	memcpy(&rearm, &fresh.rearm_data, sizeof rearm);
	pthread_create(&reporter, NULL, report, NULL);
}

/* net_null offers no offloads and no RSS, so requests for them are dropped. */
int rte_eth_dev_configure(uint16_t port, uint16_t rx, uint16_t tx, const struct rte_eth_conf *conf)
{
	struct rte_eth_conf plain = { .rxmode.mtu = conf->rxmode.mtu };
	return REAL(rte_eth_dev_configure)(port, rx, tx, &plain);
}

int rte_eth_dev_get_supported_ptypes(uint16_t port __rte_unused, uint32_t mask, uint32_t *types, int room)
{
	const uint32_t known[] = { RTE_PTYPE_L3_IPV4, RTE_PTYPE_L3_IPV6, RTE_PTYPE_L4_UDP };
	int count = 0;
	for (unsigned i = 0; i < RTE_DIM(known); i++)
		if ((known[i] & mask) && count++ < room)
			types[count - 1] = known[i];
	return count;
}
