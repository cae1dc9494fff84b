"""Whether a world can fit in the memory that this process may use, judged before it is built."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

log = logging.getLogger("fairbeam")

_CELL_BYTES = 48
_CORNER_BYTES = 64
"""Its latitude and longitude, and its position and zenith."""
_LEAST_LINK_BYTES = 64
"""Well under the 110 that one slot of `ground-market` takes, so that nothing is refused that could run."""
_USUAL_LINK_BYTES = 400
"""One slot of `onboard` takes 290, and a longer run keeps the links of a few."""
_AHEAD_LINK_BYTES = 36
"""For each slot that is looked ahead to: the links, and one window. A controller that looks ahead has a second."""


def check_memory(cells: int, corners: int, links: int, ahead_slots: int = 0) -> None:
    """Refuse what cannot fit under any policy, and warn of what may not."""
    for_cells, room = cells * (_CELL_BYTES + corners * _CORNER_BYTES), room_bytes()
    least = for_cells + links * (_LEAST_LINK_BYTES + ahead_slots * _AHEAD_LINK_BYTES)
    usual = for_cells + links * (_USUAL_LINK_BYTES + 2 * ahead_slots * _AHEAD_LINK_BYTES)
    size = f"cells: some {_rounded(cells)} cells with {_rounded(links)} links in a slot"
    cure = "Raise cells.size_deg, lower cells.h3_resolution, shrink the region, or use fewer satellites."
    cure += " Or lower ground.look_ahead_slots." * bool(ahead_slots)
    if least > room:
        raise InputError(
            f"{size} need at least {_gib(least)} of memory, and perhaps {_gib(usual)}. This process may "
            f"use {_gib(room)} more. {cure}"
        )
    if usual > room:
        log.warning(f"{size} may need {_gib(usual)} of memory, and this process may use {_gib(room)} more. {cure}")


def room_bytes() -> int:
    """The most that this process could still take, even if all others gave way."""
    import psutil

    process = psutil.Process()
    used, swap = process.memory_info(), psutil.swap_memory().total
    rooms = [limit + swap - used.rss for limit in (psutil.virtual_memory().total, *cgroup_limits())]
    with contextlib.suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - taken)
    return max(min(rooms), 0)


def cgroup_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """The limits of this process's control group and of those above it, in either version of cgroups."""
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # not mounted here, or "max"
                yield int((top / folder / name).read_text())


def _gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"


def _rounded(count: int) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"
