//! Three namespaces in a line.

use super::Namespace;

/// Host `a` on the device `lan` of `middle`, and host `b` on its `wan`. No router is started.
pub(crate) struct Lab {
    pub(crate) middle: Namespace,
    pub(crate) a: Namespace,
    pub(crate) b: Namespace,
}

impl Lab {
    pub(crate) fn new() -> Lab {
        Lab::on("192.0.2", "198.51.100")
    }

    /// In each of these /24 networks the host is .2, and its default route is by .1.
    pub(crate) fn on(lan: &str, wan: &str) -> Lab {
        let middle = Namespace::new();
        let [a, b] = [("lan", lan), ("wan", wan)].map(|(device, network)| {
            middle.host(device, &format!("{network}.2/24"), &format!("{network}.1"))
        });
        Lab { middle, a, b }
    }
}
