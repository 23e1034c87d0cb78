/* Starting DPDK's environment. Each function is documented in lib.rs. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <rte_timer.h>

#include "thread.h"

/* The EAL warns of each page size that has no pages, though one size is enough. */
static ssize_t write_log(void *cookie __rte_unused, const char *message, size_t len)
{
	static const char harmless[] = "kB hugepages reported";
	if (memmem(message, len, harmless, sizeof harmless - 1) == NULL)
		fwrite(message, 1, len, stderr);
	return len;
}

int catenet_eal_init(int count, char **arguments)
{
	cpu_set_t cpus;
	int known = sched_getaffinity(0, sizeof cpus, &cpus) == 0;
	FILE *log = fopencookie(NULL, "w", (cookie_io_functions_t){ .write = write_log });
	rte_openlog_stream(log != NULL ? log : stderr);
	int status = rte_eal_init(count, arguments) < 0 ? -rte_errno : 0;
	/* The EAL has pinned this thread, and later threads would inherit that. */
	if (known)
		sched_setaffinity(0, sizeof cpus, &cpus);
	return status;
}

bool catenet_eal_parses(int count, char *const *arguments)
{
	int status;
	pid_t child = fork();
	if (child == 0) {
		/* The EAL exits with 0 once it reaches -h. If the option before takes that for its
		 * value, the last word fails. Either way nothing is started. */
		char *words[count + 3];
		memcpy(words, arguments, count * sizeof *words);
		words[count] = "-h";
		words[count + 1] = "--not-an-option";
		words[count + 2] = NULL;
		int nowhere = open("/dev/null", O_WRONLY);
		dup2(nowhere, STDOUT_FILENO);
		dup2(nowhere, STDERR_FILENO);
		rte_eal_init(count + 2, words);
		_exit(1);
	}
	return child < 0 || waitpid(child, &status, 0) < 0 || status == 0;
}

const char *catenet_plugin_folder(void)
{
	return RTE_EAL_PMD_PATH;
}

static void run_timer(struct rte_timer *timer)
{
	timer->f(timer, timer->arg);
}

/* A timer is first the main lcore's, and then that of the thread that last ran it. */
void catenet_run_timers(void)
{
	register_thread();
	unsigned lcores[] = { rte_get_main_lcore(), rte_lcore_id() };
	if (lcores[1] != LCORE_ID_ANY)
		rte_timer_alt_manage(0, lcores, lcores[0] == lcores[1] ? 1 : 2, run_timer);
}
