"""The time limit and the progress messages of one call."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 3.0


class Clock:
    """Tells a long loop when to stop, and reports on stderr now and then.

    `progress` is True to report at once, False never to, None to start after a few seconds.
    """

    def __init__(self, time_limit: float | None = None, progress: bool | None = False) -> None:
        self._start = time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        self._next_report = {True: 0.0, None: _QUIET_SECONDS, False: math.inf}[progress]
        self._interrupted = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self._interrupted else self._limit - self.elapsed

    def running(self, status: str) -> bool:
        """Report `status` if a report is due, and say whether there is time to go on."""
        elapsed = self.elapsed
        if elapsed >= self._next_report:
            print(f"dopt [{elapsed:.0f} s] {status}", file=sys.stderr, flush=True)
            self._next_report = elapsed + max(_QUIET_SECONDS, elapsed / 5)
        return self.remaining > 0

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Treat Ctrl-C inside the block as the time running out."""
        try:
            yield
        except KeyboardInterrupt:
            self._interrupted = True
