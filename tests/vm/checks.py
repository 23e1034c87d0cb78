"""Expectations, and the tally of checks."""

import re
import threading
import time
from collections.abc import Callable


class Failure(Exception):
    pass


def expect(good: object, message: object) -> None:
    if not good:
        raise Failure(str(message).strip())


def until(seconds: float, question: Callable[[], object]) -> bool:
    """Asks ever less often, since each question takes time from the guest."""
    deadline, pause = time.monotonic() + seconds, 0.03
    while not question():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 1.3, 0.5)
    return True


class Checks:
    """Shared by the guests' threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.began = time.monotonic()
        self.count = 0
        self.failed: list[str] = []

    def record(self, name: str, seconds: float, failure: str | None) -> None:
        with self.lock:
            self.count += 1
            print(f"{'ok  ' if failure is None else 'FAIL'}  {name} ({seconds:.0f} s)", flush=True)
            if failure is not None:
                self.failed.append(name)
                print(re.sub("(?m)^", "      | ", failure[-3000:]), flush=True)

    def summarize(self) -> int:
        """Gives the exit status."""
        for name in self.failed:
            print(f"failed: {name}")
        print(f"It took {time.monotonic() - self.began:.0f} s.")
        print(f"{self.count - len(self.failed)} of {self.count} checks passed")
        return 1 if self.failed else 0
