"""Python's garbage collector, in the processes that are ours alone."""

import gc


def collect_less() -> None:
    """Numba and torch make millions of lasting objects. Scanning them slows a start by a fifth."""
    if not gc.get_freeze_count():
        gc.freeze()
        gc.set_threshold(50_000)
