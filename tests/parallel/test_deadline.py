"""A deadline must hold even when no thread can run Python."""

import subprocess
import sys

# A function of ctypes.PyDLL keeps the interpreter lock, as h5py does when ranks open a file.
SCRIPT = """
import ctypes
from hpccat.parallel.deadline import deadline
sleep = ctypes.PyDLL(None).usleep
with deadline(0.5, "a block that has ended", 1):
    pass
sleep(700_000)
with deadline(0.1, "höst3 is lost", 75):
    sleep(30_000_000)
"""


def test_a_deadline_ends_a_stuck_process_but_not_one_that_has_left_the_block():
    answer = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, encoding="utf-8")
    assert answer.returncode == 75
    assert answer.stderr.splitlines()[-1] == "höst3 is lost"  # after any notice of compiling
