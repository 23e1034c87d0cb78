//! Opening a device with one of catenet's drivers, in the test's own process.

use catenet_dataplane::buffer::Pool;
use catenet_dataplane::port::Request;

pub(crate) fn port_request<'a>(device: &'a str, queues: usize, pool: &'a Pool) -> Request<'a> {
    Request {
        device,
        mac: None,
        mtu: 1500,
        receivers: queues,
        transmitters: queues,
        ring_len: 256,
        pool,
        control_queues: false,
    }
}
