"""A guest with its network, and what every topic does with the router in it."""

import json
import shutil
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from checks import Checks, Failure, expect, until
from machine import CACHE, NICS, Machine
from network import LAN, WAN, B, Network

CONFIG = "/etc/catenet/catenet.toml"
DOCTOR = f"catenet doctor -c {CONFIG}"
# For what should take a moment, on a host that may be busy.
PATIENCE = 60


def vlan(number: int, address: str) -> str:
    return f'[[port.vlan]]\nid = {number}\naddress = "{address}/24"\n'


def config(
    driver: str, devices: list[str], lan: str = "", both: str = "", workers: str = "1, 2"
) -> str:
    """`lan` and `both` are further lines for the ports."""
    return f"""[metrics]
listen = "127.0.0.1:9464"
[cores]
workers = [{workers}]
[[port]]
name = "lan"
driver = "{driver}"
device = "{devices[0]}"
address = "{LAN}/24"
{both}
{lan}
[[port]]
name = "wan"
driver = "{driver}"
device = "{devices[1]}"
address = "{WAN}/24"
{both}
"""


class Lab:
    def __init__(self, checks: Checks, name: str, deb: Path) -> None:
        self.checks, self.name, self.current_topic = checks, name, name
        self.folder = Path(tempfile.mkdtemp(prefix="vm", dir=CACHE))
        (self.folder / "share").mkdir()
        shutil.copy(deb, self.folder / "share/catenet.deb")
        self.net = Network(self.folder.name, list(NICS), self.log)
        self.machine = Machine(self.folder)

    def boot(self) -> None:
        self.net.build()
        self.machine.boot(self.net.inside("switch"))

    def close(self, logs: Path | None) -> None:
        self.machine.power_off()
        self.net.remove()
        if logs:
            (logs / self.name).mkdir(parents=True, exist_ok=True)
            for name in "transcript", "console", "qemu.log":
                if (self.folder / name).exists():
                    shutil.copy(self.folder / name, logs / self.name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def log(self, text: str) -> None:
        with (self.folder / "transcript").open("a") as file:
            print(time.strftime("%T"), text.rstrip(), file=file)

    def attempt(self, action: Callable[[], object]) -> str | None:
        try:
            action()
        except Failure as failure:
            return str(failure)
        except Exception:  # noqa: BLE001 - a guest's thread must not end uncounted
            return traceback.format_exc()
        return None

    def check(self, name: str, action: Callable[[], object]) -> bool:
        name, began = f"{self.current_topic}: {name}", time.monotonic()
        self.log(f"==== {name}")
        failure = self.attempt(action)
        self.checks.record(name, time.monotonic() - began, failure)
        return failure is None

    def check_sh(self, name: str, line: str) -> bool:
        return self.check(name, lambda: self.sh(line))

    def check_refusal(self, name: str, line: str, words: str) -> None:
        def refused() -> None:
            status, out = self.run(line)
            expect(status != 0 and words in out, f"wanted a refusal with {words!r}, got:\n{out}")

        self.check(name, refused)

    def topic(self, name: str, action: Callable[["Lab"], None]) -> bool:
        self.current_topic = name
        failure = self.attempt(lambda: action(self))
        if failure is not None:
            self.checks.record(f"{name}: runs to its end", 0, failure)
        return failure is None

    def run(self, line: str) -> tuple[int, str]:
        status, out = self.machine.run(line)
        self.log(f"# {line}\n{out[:6000]}" + (f"[exit {status}]" if status else ""))
        return status, out

    def sh(self, line: str) -> str:
        status, out = self.run(line)
        expect(status == 0, f"# {line}\n{out}[exit {status}]")
        return out

    def interfaces(self, model: str) -> list[str]:
        """Linux's names for a model's two NICs."""
        return self.names_of(NICS[model].addresses)

    def names_of(self, nics: list[str]) -> list[str]:
        folders = (f"/sys/bus/pci/devices/{nic}/{{,virtio*/}}net/*" for nic in nics)
        paths = self.sh(f"shopt -s nullglob; echo {' '.join(folders)}").split()
        return [Path(path).name for path in paths]

    def write(self, text: str, path: str = CONFIG) -> None:
        self.sh(f"printf %s '{text}' >{path}")

    def start(self) -> None:
        self.sh(
            "systemctl reset-failed; systemctl restart catenet || "
            "{ journalctl -u catenet -o cat -n 16; systemctl stop catenet; false; }"
        )

    def stop(self) -> None:
        self.sh("systemctl stop catenet")

    def reload(self, text: str) -> None:
        self.write(text)
        self.sh("catenet reload || { journalctl -u catenet -o cat -n 16; false; }")

    def journal(self) -> str:
        """The log of the router that is running."""
        invocation = "$(systemctl show --value -p InvocationID catenet)"
        return self.sh(f"journalctl --sync; journalctl -o cat _SYSTEMD_INVOCATION_ID={invocation}")

    def json(self, words: str) -> Any:
        return json.loads(self.sh(f"catenet {words} --json"))

    def ports(self) -> dict[str, Any]:
        return {port["name"]: port for port in self.json("show ports")}

    def expect(self, good: object, message: str) -> None:
        """A failure comes with the router's state."""
        if not good:
            state = "journalctl -u catenet -o cat -n 12; catenet show ports; catenet show drops"
            raise Failure(f"{self.run(state)[1]}\n{message}")

    def forwards(self, address: str = B) -> None:
        def answers() -> bool:
            return self.net.run("a", f"ping -nqc1 -W0.5 {address}")[0] == 0

        self.net.ip("a", "neigh flush all")
        self.expect(until(PATIENCE, answers), f"{address} does not answer")

    def starts_and_forwards(self) -> None:
        self.start()
        self.forwards()

    def reloads_and_forwards(self, text: str) -> None:
        self.reload(text)
        self.forwards()
