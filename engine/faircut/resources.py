"""The cores and the memory that this process may use, within the limits of its control groups.

A limit may stand on the process's own group, as systemd's `CPUQuota=` does, or on any group above
it. Inside a container the group's path often names folders that are not mounted, and the limit is
then found at the root.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ASSUMED_MEMORY = 4 << 30  # where the system does not say


@cache
def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, within its CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    quotas = _read_limits(root, "cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    limits += [math.ceil(quota / period) for quota, period in quotas]
    return min(limits)


def usable_memory(root: Path = Path("/")) -> int:
    """The bytes that this process may use: its limit, or half of a machine that others share."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2]
    addresses, _ = resource.getrlimit(resource.RLIMIT_AS)
    if addresses != resource.RLIM_INFINITY:
        limits.append(addresses // 2)  # threads and allocators reserve far more than they use
    for (limit,) in _read_limits(root, "memory", ["memory.max"], ["memory.limit_in_bytes"]):
        limits.append(limit)
    return min(limits)


def _read_limits(
    root: Path, controller: str, files_v2: list[str], files_v1: list[str]
) -> Iterator[list[int]]:
    """The numbers in a controller's files, for each group that sets a limit ("max" or -1: none)."""
    for folder, is_v1 in _groups(root, controller):
        with suppress(OSError, ValueError):
            texts = [(folder / name).read_text() for name in (files_v1 if is_v1 else files_v2)]
            numbers = [int(word) for word in " ".join(texts).split()]
            if min(numbers) > 0:
                yield numbers


def _groups(root: Path, controller: str) -> Iterator[tuple[Path, bool]]:
    """The folders of this process's groups and their parents, and whether each is of cgroup 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = ["0::/", f"1:{controller}:/"]
    for line in lines:
        _, controllers, name = line.split(":", 2)
        is_v1 = bool(controllers)
        if is_v1 and controller not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / (controller if is_v1 else "")
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            yield mount / folder, is_v1
