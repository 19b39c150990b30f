"""The time that a run may take, which every wait keeps to."""

import threading
import time

# No single thing takes this long, unless it is stuck.
LONGEST_WAIT_S = 120
POLL_S = 0.03


class Abandoned(Exception):
    """Another thread has found that the run cannot go on."""


class Bound:
    def __init__(self, seconds):
        self._deadline = time.monotonic() + seconds
        self._abandoned = threading.Event()

    def abandon(self):
        self._abandoned.set()

    def left(self):
        """The seconds that one wait may take."""
        return min(self._deadline - time.monotonic(), LONGEST_WAIT_S)

    def sleep(self, seconds, what="the next step"):
        if self._abandoned.wait(max(seconds, 0)):
            raise Abandoned
        if self.left() <= 0:
            raise TimeoutError(f"the run's time was up while it waited for {what}")

    def until(self, condition, what):
        """Returns the first true value of condition()."""
        stuck_at = time.monotonic() + LONGEST_WAIT_S
        while not (value := condition()):
            if time.monotonic() > stuck_at:
                raise TimeoutError(f"waited {LONGEST_WAIT_S} s for {what}")
            self.sleep(POLL_S, what)
        return value
