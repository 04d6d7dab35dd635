import os
import signal
import subprocess
import sys

from wolfepack.cluster.jobs import pulse

READER = "import os\nwhile os.read(0, 1): os.write(1, b'.')"


def test_a_driver_is_frozen_once_it_has_missed_many_beats_in_a_row(monkeypatch):
    monkeypatch.setattr(pulse, "_MISSED_BEATS", 3)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", READER], **pipes) as driver:
        beats = pulse.Pulse(driver)
        for _ in range(10):
            assert not beats.has_stopped()
            driver.stdout.read(1)
        driver.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, driver.pid, os.WSTOPPED)
        told = [beats.has_stopped() for _ in range(4)]
        driver.kill()
    assert told == [False, False, False, True]


def test_a_driver_that_is_still_being_imported_has_longer(monkeypatch):
    monkeypatch.setattr(pulse, "_MISSED_BEATS", 3)
    monkeypatch.setattr(pulse, "_STARTING_BEATS", 6)
    with subprocess.Popen(["sleep", "600"], stdin=subprocess.PIPE) as driver:
        beats = pulse.Pulse(driver)
        told = [beats.has_stopped() for _ in range(7)]
        driver.kill()
    assert told.index(True) == 6
