import contextlib
import signal
import subprocess
import sys

import pytest

from wpcn_torch.runtime.interrupts import safe_interrupts

# In a process of its own, since the fault is a crash. A timer's signal lands anywhere, also inside a kernel.
INTERRUPTED = """
import signal, time, wpcn_torch as wpcn
from wpcn_torch.runtime.interrupts import safe_interrupts

scenario = wpcn.Scenario()
channels = scenario.sample(8)
wpcn.solve(channels, scenario)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
for i in range(150):
    try:
        with safe_interrupts():
            signal.setitimer(signal.ITIMER_REAL, 0.002 + 3e-5 * i)
            while True:
                wpcn.solve(channels, scenario)
                time.sleep(1e-3)  # a held-back signal comes from a thread, which a busy loop keeps waiting
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a timer signal")
def test_ctrl_c_is_always_a_keyboard_interrupt():
    ran = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=600)
    assert (ran.returncode, ran.stdout.split()) == (0, 150 * ["stopped"])


def test_an_interrupt_that_a_library_drops_is_raised_at_the_end():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), safe_interrupts(), contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
