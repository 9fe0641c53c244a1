"""How another thread follows a solve, and ends it."""

from concurrent.futures import CancelledError

import numpy as np


class Watch:
    """What the work and the waiting thread share.

    Attributes:
        stop: (1,) set to end the kernels.
        status: A few words on the problem at hand.
    """

    def __init__(self) -> None:
        self.stop = np.zeros(1, np.int64)
        self.status = ""

    def check(self) -> None:
        """Call this after a kernel, whose results are void if it was stopped."""
        if self.stop[0]:
            raise CancelledError
