"""The package and the service, by the steps of docs/deployment.md."""

from dpdk import unbind
from lab import CONFIG, Lab, config
from machine import NICS
from network import A, B

INSTALL = "DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends"
MAIN_PID = "$(systemctl show --value -p MainPID catenet)"


def install(lab: Lab) -> None:
    lab.check_sh("apt-get installs it", f"{INSTALL} /share/catenet.deb")
    lab.check_sh(
        "it is neither enabled nor started",
        "! systemctl is-enabled catenet && ! systemctl is-active catenet",
    )
    lab.check("the shipped configuration starts", lab.start)
    lab.check_sh("doctor lists the NICs", "catenet doctor | grep '0000:01:00.0 is bound to igb'")
    lab.stop()


def on_af_xdp(lab: Lab) -> None:
    """The manual's file, which leaves the cores to catenet."""
    lab.net.plug("igb")
    text = config("af_xdp", lab.interfaces("igb")).replace("[cores]\nworkers = [1, 2]\n", "")
    lab.write(f'{text}[[route]]\nprefix = "0.0.0.0/0"\nvia = "{B}"\n')


def walkthrough(lab: Lab) -> None:
    """Steps 2 to 4."""

    def bad_reload() -> None:
        lab.sh(f"echo 'mut = 1' >>{CONFIG}; ! systemctl reload catenet")
        lab.forwards()

    on_af_xdp(lab)
    lab.check_sh("check and doctor", f"catenet check -c {CONFIG} && catenet doctor -c {CONFIG}")
    lab.check_sh("enable --now, then ping", f"systemctl enable --now catenet; catenet ping {B}")
    lab.check("forwards", lab.forwards)
    lab.check_sh("top and show drops", "catenet top --once && catenet show drops")
    lab.check_sh(
        "metrics and health",
        "curl -fsS 127.0.0.1:9464/metrics | grep '^catenet_port_up.*lan.* 1' && "
        "curl -fsS 127.0.0.1:9464/health",
    )
    lab.check_sh(
        "reload",
        f"""printf '[[route]]\\nprefix = "198.18.0.0/15"\\nvia = "{A}"\\n' >>{CONFIG} &&
        systemctl reload catenet && catenet route get 198.18.0.1 | grep 'on lan'""",
    )
    lab.check("reloading a bad file fails, and the router goes on", bad_reload)
    lab.check_sh(
        "a bad file is not retried",
        "! systemctl restart catenet && sleep 3 && "
        "systemctl show catenet -p ActiveState -p ExecMainStatus | sort | xargs | "
        "grep -x 'ActiveState=failed ExecMainStatus=2'",
    )
    lab.sh("systemctl disable --now catenet")


def prometheus(lab: Lab) -> None:
    """Step 5."""
    lab.sh(f"""{INSTALL} /root/prometheus/*.deb &&
        for i in {{1..240}}; do curl -fs 127.0.0.1:9090/-/ready && break; sleep 1; done""")
    on_af_xdp(lab)
    lab.start()
    lab.check_sh(
        "takes the job and the alerts",
        r"""set -e; cd /etc/prometheus
        cp /usr/share/doc/catenet/examples/alerts.yml catenet-alerts.yml
        sed -i '/^rule_files:/a\  - catenet-alerts.yml' prometheus.yml
        echo '  - {job_name: catenet, static_configs: [{targets: ["127.0.0.1:9464"]}]}' \
            >>prometheus.yml
        systemctl reload prometheus
        for i in {1..120}; do
            curl -fs '127.0.0.1:9090/api/v1/query?query=catenet_port_up' | grep wan && break
            sleep 1
        done
        ((i < 120)) && curl -fs 127.0.0.1:9090/api/v1/rules | grep -q catenet_""",
    )
    lab.sh("systemctl disable --now prometheus catenet")


def reboot(lab: Lab) -> None:
    def comes_back() -> None:
        lab.machine.reboot()
        lab.forwards()

    nics, folder = NICS["igb"].addresses, "/etc/systemd/system/catenet.service.d"
    lab.net.plug("igb")
    lab.write(config("dpdk", nics))
    lab.sh(f"mkdir -p {folder}")
    setup = "ExecStartPre=+/usr/sbin/catenet-host-setup"
    lines = f"[Service]\n{setup} hugepages 1G\n{setup} bind {' '.join(nics)}\n"
    lab.write(lines, f"{folder}/override.conf")
    lab.sh("systemctl enable catenet")
    lab.check("DPDK forwards again by itself", comes_back)
    lab.check_sh(
        "at the first attempt, and with no complaint of hugepages",
        "journalctl -b -u catenet -o cat | tee /tmp/log; ! grep 'EAL.*hugepages' /tmp/log && "
        "systemctl show -p NRestarts catenet | grep -x NRestarts=0 && systemctl is-active catenet",
    )
    lab.sh(f"rm -r {folder}; systemctl disable catenet")
    unbind(lab, nics)


def removal(lab: Lab) -> None:
    """Comes last, since it leaves no package."""
    lab.write(config("af_packet", lab.interfaces("igb"), 'host_tap = "lan-host"'))
    lab.sh("systemctl enable catenet")
    lab.start()
    lab.check_sh(
        "an upgrade leaves the router running",
        f"old={MAIN_PID}; ((old > 1)) && dpkg -i /share/catenet.deb && [[ {MAIN_PID} == $old ]]",
    )
    lab.check_sh(
        "removal stops it",
        "apt-get remove -y catenet && ! pgrep -x catenet && ! ip rule | grep 'proto 67'",
    )
    lab.check_sh(
        "a purge deletes the configuration",
        f"apt-get purge -y catenet && [[ ! -e {CONFIG} ]] && id catenet && "
        "! ls /etc/systemd/system/*.wants | grep catenet",
    )
