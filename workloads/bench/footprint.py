"""Samples the resident memory of all the processes that descend from this one, together."""

import os
import threading
from pathlib import Path

SECONDS_BETWEEN_SAMPLES = 0.02
PAGE_MIB = os.sysconf("SC_PAGE_SIZE") / 2**20


def parent_and_pages(pid: int) -> tuple[int, int] | None:
    try:
        # The fields are counted from the end of the name, which may hold spaces.
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return int(fields[1]), int(fields[21])
    except (OSError, IndexError):
        return None


def all_pids() -> set[int]:
    return {int(name) for name in os.listdir("/proc") if name.isdigit()}


class Footprint:
    """Has in `peak_mib` the largest sum that it saw during a `with` block."""

    def __init__(self) -> None:
        self.peak_mib = 0.0
        self.descendants: set[int] = set()
        # Each process is asked for its parent only once, so that sampling takes little from the cores.
        self.seen = all_pids()
        self.ended = threading.Event()
        self.thread = threading.Thread(target=self.watch)

    def __enter__(self) -> "Footprint":
        self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        self.thread.join()

    def watch(self) -> None:
        while not self.ended.wait(SECONDS_BETWEEN_SAMPLES):
            # A process counts from its second sample. Until it runs its own program, it shows its parent's memory.
            self.sample()
            self.adopt_new_processes()

    def sample(self) -> None:
        pages = {pid: found[1] for pid in self.descendants if (found := parent_and_pages(pid))}
        self.descendants = set(pages)
        self.peak_mib = max(self.peak_mib, sum(pages.values()) * PAGE_MIB)

    def adopt_new_processes(self) -> None:
        running = all_pids()
        parents = {pid: found[0] for pid in running - self.seen if (found := parent_and_pages(pid))}
        self.seen = running
        while children := {pid for pid, parent in parents.items() if parent in {os.getpid(), *self.descendants}}:
            self.descendants |= children
            parents = {pid: parent for pid, parent in parents.items() if pid not in children}
