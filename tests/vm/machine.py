"""The emulated server: QEMU, its monitor, and the agent that runs commands in the guest."""

import base64
import contextlib
import io
import json
import os
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, NamedTuple

from checks import Failure, expect, until

CACHE = Path(os.environ.get("CATENET_VM_CACHE", Path.home() / ".cache/catenet-vm"))


class Model(NamedTuple):
    device: str
    addresses: list[str]


# The e1000s are two functions of one slot, and so share an IOMMU group.
NICS = {
    "igb": Model("igb", ["0000:01:00.0", "0000:02:00.0"]),
    "virtio": Model(
        "virtio-net-pci,disable-legacy=on,iommu_platform=on,mq=on,vectors=6,rss=on",
        ["0000:03:00.0", "0000:04:00.0"],
    ),
    "e1000e": Model("e1000e", ["0000:05:00.0", "0000:06:00.0"]),
    "vmxnet3": Model("vmxnet3", ["0000:07:00.0", "0000:08:00.0"]),
    "e1000": Model("e1000", ["0000:00:0a.0", "0000:00:0a.1"]),
}
# An rtl8139, for which DPDK has no driver.
UNSUPPORTED_NIC = "0000:00:0b.0"
KERNEL = (
    "root=/dev/vda rw console=ttyS0 quiet intel_iommu=on iommu=pt mitigations=off no5lvl "
    "no_timer_check nox2apic tsc=reliable cryptomgr.notests audit=0 fsck.mode=skip nosoftlockup "
    "init_on_alloc=0"
)
# Under emulation a vCPU sometimes gets no timer interrupts from early in the boot.
LOST_TIMER = "timer handling issue"


def mac_of(model: str, side: int) -> str:
    return f"52:54:00:00:0{list(NICS).index(model)}:0{side}"


def nic_arguments(model: str, side: int) -> list[str]:
    name, address = f"{model}-{side}", NICS[model].addresses[side]
    queues = ",queues=2" if model == "virtio" else ""
    line = f"-netdev tap,id={name},ifname={name},script=no,downscript=no,vhost=off{queues}"
    place = f"addr={address[8:]},multifunction=on"
    if bus := int(address[5:7], 16):
        line += f" -device pcie-root-port,id=port{bus},chassis={bus},addr={16 + bus:x},hotplug=off"
        place = f"bus=port{bus}"
    line += f" -device {NICS[model].device},netdev={name},{place},romfile="
    return f"{line},mac={mac_of(model, side)}".split()


class Machine:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.qemu: subprocess.Popen[bytes] | None = None
        self.agent: io.BufferedRWPair | None = None

    def arguments(self) -> list[str]:
        # With thread=multi, half of all boots lose a timer.
        line = f"""{CACHE}/qemu/run -accel tcg,thread=single -machine q35 -cpu max -smp 3 -m 3G
            -nodefaults -display none -nic none -device intel-iommu,intremap=on
            -kernel {CACHE}/vmlinuz -initrd {CACHE}/initrd
            -drive file={CACHE}/root.img,format=raw,if=virtio,snapshot=on
            -virtfs local,path={self.folder}/share,mount_tag=share,security_model=none,readonly=on
            -serial file:{self.folder}/console -qmp unix:{self.folder}/qmp,server=on,wait=off
            -chardev socket,id=agent,path={self.folder}/agent,server=on,wait=off
            -device virtio-serial-pci
            -device virtserialport,chardev=agent,name=org.qemu.guest_agent.0
            -device rtl8139,addr={UNSUPPORTED_NIC[8:]},romfile="""
        nics = [word for model in NICS for side in (0, 1) for word in nic_arguments(model, side)]
        return [*line.split(), "-append", KERNEL, *nics]

    def boot(self, inside: list[str]) -> None:
        with (self.folder / "qemu.log").open("a") as log:
            self.qemu = subprocess.Popen(
                inside + self.arguments(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, "TMPDIR": str(self.folder)},
                start_new_session=True,
            )
        self.await_boot("")

    def reboot(self) -> None:
        before = self.boot_id()
        # A mount at boot can come before its device is probed, and then stops the boot.
        self.run("sed -i 's/trans=virtio,ro/x-systemd.automount,nofail,&/' /etc/fstab")
        with contextlib.suppress(OSError, ValueError):
            self.ask("guest-exec", {"path": "/bin/systemctl", "arg": ["reboot"]})
        self.await_boot(before)

    def boot_id(self) -> str:
        return self.run("cat /proc/sys/kernel/random/boot_id")[1]

    def lost_timers(self) -> int:
        console = self.folder / "console"
        return console.read_text(errors="replace").count(LOST_TIMER) if console.exists() else 0

    def await_boot(self, old_id: str) -> None:
        seen = self.lost_timers()

        def is_up() -> bool:
            nonlocal seen
            expect(self.qemu and self.qemu.poll() is None, (self.folder / "qemu.log").read_text())
            if self.lost_timers() > seen:
                seen = self.lost_timers()
                print("note  resetting a guest whose vCPU lost its timer", flush=True)
                self.monitor("system_reset")
            with contextlib.suppress(OSError, ValueError, Failure):
                self.connect()
                return self.boot_id() != old_id
            return False

        expect(until(600, is_up), "the guest did not boot")
        self.run("systemctl is-system-running --wait")
        self.connect(patience=120)

    def connect(self, patience: float = 5) -> None:
        if self.agent:
            with contextlib.suppress(OSError):
                self.agent.close()
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(patience)
            link.connect(str(self.folder / "agent"))
            self.agent, token = link.makefile("rwb"), time.time_ns() % 10**9
            self.agent.write(b'\xff{"execute": "guest-sync", "arguments": {"id": %d}}\n' % token)
            self.agent.flush()
            while b"%d" % token not in (line := self.agent.readline()):
                if not line:
                    raise OSError("QEMU has gone")
            link.settimeout(max(patience, 30))

    def ask(self, command: str, arguments: dict[str, object]) -> Any:
        assert self.agent
        self.agent.write(json.dumps({"execute": command, "arguments": arguments}).encode() + b"\n")
        self.agent.flush()
        answer = json.loads(self.agent.readline())
        expect("return" in answer, answer)
        return answer["return"]

    def run(self, line: str) -> tuple[int, str]:
        """Gives the exit status and the output of a line for bash."""
        start = {"path": "/bin/bash", "arg": ["-c", "exec 2>&1\n" + line], "capture-output": True}
        process, state = self.ask("guest-exec", start), {}

        def has_ended() -> object:
            state.update(self.ask("guest-exec-status", process))
            return state["exited"]

        expect(until(600, has_ended), f"`{line}` did not end")
        out = base64.b64decode(state.get("out-data", "")).decode(errors="replace")
        return state.get("exitcode", 128 + state.get("signal", 0)), out

    def monitor(self, command: str, **arguments: object) -> None:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(120)
            link.connect(str(self.folder / "qmp"))
            with link.makefile("rw") as file:
                for name, given in ("qmp_capabilities", {}), (command, arguments):
                    print(json.dumps({"execute": name, "arguments": given}), file=file, flush=True)
                    while not {"return", "error"} & (answer := json.loads(file.readline())).keys():
                        pass
        expect("return" in answer, answer)

    def power_off(self) -> None:
        if self.qemu:
            self.qemu.kill()
            self.qemu.wait()
