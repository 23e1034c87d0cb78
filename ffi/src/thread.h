#include <stdbool.h>

#include <rte_branch_prediction.h>
#include <rte_lcore.h>

/* A thread has a mempool cache only once it has an lcore ID. Without one it is merely slower. */
static inline void register_thread(void)
{
	static __thread bool tried;
	if (unlikely(!tried)) {
		tried = true;
		rte_thread_register();
	}
}
