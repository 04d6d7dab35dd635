"""Telling whether a job's driver is frozen, in which case the job must not renew its term.

The job writes a byte to the driver's stdin at each beat, and a thread of the driver reads it. So
the unread bytes count the beats that the driver has missed. No clock or file is involved, and a
stall of the file server or a suspension, which stops the job too, counts for nothing.
"""

import fcntl
import os
import subprocess
import sys
import termios
from contextlib import suppress

BEAT = 0.5
"""The seconds between two calls of `Pulse.has_stopped`."""
_MISSED_BEATS = 120
_STARTING_BEATS = 1200  # A driver reads nothing until it is imported, which can take minutes.


class Pulse:
    def __init__(self, driver: subprocess.Popen[bytes]) -> None:
        assert driver.stdin is not None
        self._pipe, self._beats = driver.stdin.fileno(), 0
        self.is_lost = False

    def has_stopped(self) -> bool:
        """Beat once, and tell whether the driver has ever missed too many beats in a row."""
        with suppress(OSError):  # The driver has just ended.
            count = fcntl.ioctl(self._pipe, termios.FIONREAD, bytes(4))
            missed = int.from_bytes(count, sys.byteorder)
            self.is_lost |= missed >= (_MISSED_BEATS if missed < self._beats else _STARTING_BEATS)
            if not self.is_lost:
                self._beats += os.write(self._pipe, b".")
        return self.is_lost
