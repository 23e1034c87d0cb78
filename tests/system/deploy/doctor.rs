//! `catenet doctor` on a made-up server that is spoiled in one way at a time.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use serde_json::Value;

use super::server::{CPUS, PCI, SPARE, Server, TAKEN};
use super::{assert_says, port};
use crate::common::Run;

const TUNED: &str = "[cores]\nworkers = [5, 6]\nslow = 4\n";

/// What is not ok, as `STATUS CHECK: MESSAGE $ REMEDY`.
fn complaints(server: &Server, config: Option<&str>) -> Vec<String> {
    let mut command = server.0.catenet(&["doctor", "--json", "--root", "."]);
    if let Some(config) = config {
        server.0.write("my router.toml", config);
        command.args(["-c", "my router.toml"]);
    }
    let ran = command.run();
    let report: Value = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
    let findings = report["findings"].as_array().unwrap();
    let faulty = findings.iter().any(|finding| finding["status"] == "fault");
    assert_eq!((&report["ready"], ran.code), (&Value::from(!faulty), Some(faulty.into())));
    let lines = findings.iter().filter(|finding| finding["status"] != "ok").map(|finding| {
        let [status, check, message, remedy] =
            ["status", "check", "message", "remedy"].map(|key| finding[key].as_str().unwrap());
        format!("{status} {check}: {message} $ {remedy}")
    });
    let (unbuilt, lines): (Vec<_>, _) = lines.partition(|line| line.contains("built without"));
    let wants_dpdk = config.is_some_and(|config| config.contains("'dpdk'"));
    assert_eq!(!unbuilt.is_empty(), wants_dpdk && !cfg!(feature = "dpdk"));
    lines
}

#[track_caller]
pub(super) fn assert_finds(server: &Server, config: &str, parts: &[&str]) {
    let found = complaints(server, Some(config));
    assert_eq!(found.len(), usize::from(!parts.is_empty()), "{found:#?}");
    assert_says(&found.concat(), parts);
}

pub(super) fn on(driver: &str, device: &str) -> String {
    TUNED.to_owned() + &port("wan", driver, device)
}

#[test]
fn a_tuned_server_is_ready() {
    let server = Server::new();
    assert_finds(&server, &(on("dpdk", "3B:00.0,rxq=2") + &port("lan", "af_xdp", "eth1")), &[]);
    server.add_nic("0000:5e:00.0", "mlx5_core", 9, Some("eth2"));
    server.remove("sys/class/iommu/dmar0");
    assert_finds(&server, &on("dpdk", "5e:00.0"), &[]);
}

#[test]
fn hugepages_must_be_on_the_nics_node() {
    let server = Server::new();
    server.set_hugepages(1, 0, 0);
    let remedy = "$ catenet-host-setup hugepages 512M --node 1";
    assert_finds(&server, &on("dpdk", TAKEN), &["fault hugepages: node 1 has 0 of 0", remedy]);
    assert_finds(&server, &on("af_xdp", "eth1"), &["warning hugepages", remedy]);
    server.set_hugepages(1, 512, 2);
    assert_finds(&server, &on("dpdk", TAKEN), &["warning hugepages", "hugepages 1536M"]);
    for count in ["nr", "free"] {
        let gigantic = "sys/devices/system/node/node1/hugepages/hugepages-1048576kB";
        server.set(&format!("{gigantic}/{count}_hugepages"), "1");
    }
    assert_finds(&server, &on("dpdk", TAKEN), &[]);
}

#[test]
fn a_nic_needs_vfio_an_iommu_and_its_whole_group() {
    let (server, config) = (Server::new(), on("dpdk", TAKEN));
    let bind = format!("$ catenet-host-setup bind {SPARE}");
    assert_finds(&server, &on("dpdk", SPARE), &["fault binding", "bound to ixgbe", &bind]);
    assert_finds(&server, &on("dpdk", "99:00.0"), &["no PCI device", "editor 'my router.toml'"]);
    server.remove("sys/class/iommu/dmar0");
    assert_finds(&server, &config, &["fault iommu", "intel_iommu=on", "update-grub"]);
    server.set("sys/class/iommu/dmar0", "");
    server.remove("dev/vfio/7");
    assert_finds(&server, &config, &["fault binding", "cannot open /dev/vfio/7"]);
    server.add_nic("0000:3b:00.2", "ixgbe", 7, None);
    assert_finds(&server, &config, &["shares IOMMU group 7", "bind 0000:3b:00.2"]);
}

#[test]
fn the_iommu_advice_fits_the_cpu() {
    let server = Server::new();
    server.remove("sys/class/iommu/dmar0");
    server.set("proc/cpuinfo", "vendor_id\t: AuthenticAMD");
    assert_finds(&server, &on("dpdk", TAKEN), &["AMD-Vi", "$GRUB_CMDLINE_LINUX iommu=pt\""]);
}

#[test]
fn the_service_must_be_able_to_open_the_nic() {
    let (server, config) = (Server::new(), on("dpdk", TAKEN));
    let group = server.0.join("dev/vfio/7");
    let chmod = |mode| fs::set_permissions(&group, Permissions::from_mode(mode)).unwrap();
    let ours = fs::metadata(&group).unwrap().gid();
    server.set("etc/passwd", &format!("catenet:x:64999:{ours}::/var/lib/catenet:/bin/false"));
    chmod(0o600);
    assert_finds(&server, &config, &["warning binding", "user catenet cannot open /dev/vfio/7"]);
    server.link("etc/catenet/catenet.toml", "my router.toml");
    assert_finds(&server, &config, &["fault binding", &format!("host-setup bind {TAKEN}")]);
    chmod(0o660);
    assert_finds(&server, &config, &[]);
}

#[test]
fn dpdk_may_not_share_a_nic_that_linux_routes_by() {
    let server = Server::new();
    server.add_nic("0000:5e:00.0", "mlx5_core", 9, Some("eth2"));
    server.set("proc/net/route", "Iface\tDestination\neth2\t00000000");
    assert_finds(&server, &on("dpdk", "5e:00.0"), &["fault binding", "Linux's own routes"]);
}

#[cfg(feature = "dpdk")]
#[test]
fn each_device_needs_an_installed_driver() {
    let (server, config) = (Server::new(), on("dpdk", TAKEN));
    let folder = catenet_dataplane::port::dpdk_plugin_folder().unwrap();
    let install = |driver: &str| {
        let plugin = format!("{folder}/librte_net_{driver}.so");
        server.link(&plugin[1..], &plugin);
    };
    let identify = |vendor, device| {
        server.set(&format!("{PCI}/{TAKEN}/vendor"), vendor);
        server.set(&format!("{PCI}/{TAKEN}/device"), device);
    };
    install("null");
    assert_finds(&server, &on("dpdk", "eth_null7,size=64"), &[]);
    assert_finds(&server, &on("dpdk", "net_tap0"), &["fault driver", "makes net_tap0"]);
    identify("0x8086", "0x10fb");
    assert_finds(&server, &config, &["fault driver", "8086:10fb", "install librte-meta-allpmds"]);
    install("ixgbe");
    assert_finds(&server, &config, &[]);
    install("ice");
    identify("0x8086", "0x1592");
    assert_finds(&server, &config, &["fault driver", "ice.pkg"]);
    install("mlx5");
    identify("0x15b3", "0x1017");
    assert_finds(&server, &config, &["fault driver", "modprobe -a ib_uverbs mlx5_core mlx5_ib"]);
}

#[test]
fn workers_want_whole_isolated_fast_cores_near_the_nic() {
    let (server, config) = (Server::new(), on("af_packet", "eth1"));
    let with = |workers| config.replace("5, 6", workers);
    assert_finds(&server, &with("5, 13"), &["warning siblings", "workers = [5, 6]"]);
    assert_finds(&server, &with("5, 16"), &["fault cores", "$ chcpu --enable 16"]);
    server.set(&format!("{CPUS}/isolated"), "5,13-14");
    server.set("proc/self/status", "CapEff:\t3000\nCpus_allowed_list:\t0-15");
    assert_finds(&server, &config, &["warning isolation", "CPU 6", "isolcpus=5-6,13-14 "]);
    server.set(&format!("{CPUS}/isolated"), "5-6");
    assert_finds(&server, &config, &["warning siblings", "$ chcpu --disable 13-14"]);

    let server = Server::new();
    let governor = format!("{CPUS}/cpu6/cpufreq/scaling_governor");
    server.set(&governor, "powersave");
    let remedy = format!("$ echo performance | tee /{governor}");
    assert_finds(&server, &config, &["warning governor: CPU 6 uses the powersave", &remedy]);

    let server = Server::new();
    server.set(&format!("{PCI}/{SPARE}/numa_node"), "0");
    assert_finds(&server, &config, &["warning numa: port wan is on node 0", "workers = [1, 2]"]);
    server.set(&format!("{PCI}/{SPARE}/numa_node"), "-1");
    assert_finds(&server, &config, &[]);
}

#[test]
fn only_the_privileges_that_the_ports_need_are_asked_for() {
    let server = Server::new();
    server.set_capabilities("0");
    assert_finds(&server, &on("pcap", "in.pcap"), &[]);
    assert_finds(&server, &on("af_packet", "eth1"), &["fault privileges", "CAP_NET_RAW"]);
    server.set_capabilities("3000");
    assert_finds(&server, &on("af_packet", "eth1"), &[]);
    let bgp = on("af_packet", "eth1") + "address = '192.0.2.1/24'\n[bgp]\nasn = 64500\n";
    assert_finds(&server, &bgp, &["lacks CAP_NET_BIND_SERVICE"]);
    server.set_capabilities("7000");
    assert_finds(&server, &on("af_xdp", "eth1"), &["lacks CAP_BPF"]);
    server.set_capabilities("8000003000");
    assert_finds(&server, &on("af_xdp", "eth1"), &["fault memlock", "$ ulimit -l unlimited"]);
}

#[test]
fn a_linux_device_must_exist_fit_and_be_spare() {
    let server = Server::new();
    assert_finds(&server, &on("af_xdp", "eth9"), &["fault device", "eth9 is no interface"]);
    let jumbo = on("af_packet", "eth1") + "mtu = 9000\n";
    assert_finds(&server, &jumbo, &["fault device", "$ ip link set dev eth1 mtu 9000"]);
    server.stack("eth1", "bond0");
    server.set("proc/net/route", "Iface\tDestination\nbond0\t00000000");
    assert_finds(&server, &on("af_xdp", "eth1"), &["warning device", "Linux's own routes"]);
}

#[test]
fn without_a_configuration_it_lists_the_nics_and_only_warns() {
    let server = Server::new();
    server.set_capabilities("0");
    server.set_hugepages(0, 0, 0);
    server.remove("sys/class/iommu/dmar0");
    let found = complaints(&server, None).join("\n");
    assert_says(&found, &["warning privileges", "--node 0", "warning memlock", "warning iommu"]);
    let text = server.0.catenet(&["doctor", "--root", "."]).run().ok();
    assert_says(&text, &[&format!("{SPARE} is bound to ixgbe, on node 1, as eth1")]);
    let error = server.0.catenet(&["doctor", "--root", "dev"]).run().fails(2);
    assert_says(&error, &["cannot read dev/sys"]);
}
