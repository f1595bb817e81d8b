import subprocess
import sys

import pytest

BUSY = """
import os, time
from wpcn_torch.runtime.workers import map_in_order

def work(_):
    os.write(1, b"busy\\n")
    time.sleep(90)

list(map_in_order(work, range(2), 2))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="workers watch their parent on POSIX only")
def test_workers_end_when_their_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", BUSY], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert [parent.stdout.readline(), parent.stdout.readline()] == [b"busy\n", b"busy\n"]
        parent.kill()
        assert parent.communicate(timeout=60)[0] == b""  # the pipe closes with the last process that holds it
