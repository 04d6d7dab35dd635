"""How a job's worker leaves."""

import subprocess
import sys

# The runner saves its state only if its program is still there a moment after the SIGTERM.
WORKER = """
import subprocess
from wolfepack.cluster.node import _leave

script = '''
sleep 60 & program=$!
trap 'sleep 0.5; grep -q sleeping /proc/$program/status && touch saved; exit' TERM
echo; wait
'''
subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE).stdout.readline()
_leave("scratch", 0)
"""


def test_runners_are_told_first_and_their_programs_are_left_to_them(tmp_path):
    subprocess.run([sys.executable, "-c", WORKER], cwd=tmp_path, check=True)
    assert (tmp_path / "saved").exists()
