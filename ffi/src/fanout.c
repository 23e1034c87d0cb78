/* DPDK's net_af_packet asks Linux to reassemble IP fragments for it, and then cuts the result
 * to one buffer, so no long fragmented datagram would get through. It has no option against
 * that. Its plug-in finds this definition before the C library's, which drops that one flag. */
#define _GNU_SOURCE
#include <linux/if_packet.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int setsockopt(int fd, int level, int name, const void *value, socklen_t len)
{
	uint32_t fanout;

	if (level == SOL_PACKET && name == PACKET_FANOUT && len == sizeof(fanout)) {
		memcpy(&fanout, value, sizeof(fanout));
		fanout &= ~((uint32_t)PACKET_FANOUT_FLAG_DEFRAG << 16);
		value = &fanout;
	}
	return syscall(SYS_setsockopt, fd, level, name, value, len);
}
