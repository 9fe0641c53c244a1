"""How much memory this process can still get."""

import contextlib
import math
import os
from pathlib import Path


def free_bytes() -> float:
    """The least that the machine, a container and ``ulimit`` leave. Unknown limits are infinite."""
    free, mapped, resident, data = [math.inf], 0, 0, 0
    with contextlib.suppress(OSError, ValueError, AttributeError, ImportError):
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        if (own := Path("/proc/self/statm")).exists():
            mapped, resident, *_, data, _ = (page * int(n) for n in own.read_text().split())
        for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - used)
        free.append(page * os.sysconf("SC_PHYS_PAGES") - resident)
        free.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - resident)
    return max(0, min(free))
