//! Following the ports' links: a link that goes down takes its routes with it.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use catenet_dataplane::{InterfaceId, Time};
use crossbeam_channel::{RecvTimeoutError, Sender};

use super::Handle;

const INTERVAL: Duration = Duration::from_millis(100);

/// Stops when dropped.
pub(super) struct LinkWatcher(Option<(Sender<()>, JoinHandle<()>)>);

impl LinkWatcher {
    /// Returns once the links' first state has been acted on.
    pub(super) fn start(router: Handle) -> io::Result<LinkWatcher> {
        poll(&router, true);
        let (stop, stopped) = crossbeam_channel::bounded(0);
        let thread = thread::Builder::new().name("links".to_owned()).spawn(move || {
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                poll(&router, false);
            }
        })?;
        Ok(LinkWatcher(Some((stop, thread))))
    }
}

impl Drop for LinkWatcher {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            super::join(thread);
        }
    }
}

fn poll(router: &Handle, first: bool) {
    let config = router.config();
    for (index, port) in router.0.ports.read().iter().enumerate() {
        let up = port.device.link_up();
        if up == port.link_up.load(Relaxed) && !first {
            continue;
        }
        let on_port =
            config.interfaces.iter().filter(|interface| interface.untagged().index() == index);
        let interfaces: Vec<InterfaceId> = on_port.map(|interface| interface.id).collect();
        interfaces.iter().for_each(|id| router.routing().lock().set_link(*id, up));
        router.0.slow.call(move |core| {
            for id in interfaces {
                core.exits.taps.set_link(id, up);
                core.path.link_changed(Time::now(), id, up, &mut core.exits);
            }
        });
        port.link_up.store(up, Relaxed);
        let name = &config.ports[index].name;
        if !up {
            log::warn!("port {name}: link is down");
        } else if !first {
            log::info!("port {name}: link is up");
        }
    }
}
