import _thread
import sys
import threading
import time

import pytest

from abmepi.runs.options import Execution
from abmepi.runs.workers import choose_workers


def test_ctrl_c_is_heard_while_a_task_still_runs():
    """`interrupt_main` acts as Ctrl-C does on Windows: it sets a flag, and wakes no thread that waits for a lock."""
    released, ended = threading.Event(), threading.Event()

    def task():
        while sys._current_frames()[threading.main_thread().ident].f_code.co_name != "wait" or not begun:
            time.sleep(0.01)
        _thread.interrupt_main()
        released.wait(20)  # only a failure waits that long
        ended.set()

    def tasks():
        yield task
        begun.append(True)

    begun = []
    with choose_workers(Execution(workers=2), 2) as workers:
        with pytest.raises(KeyboardInterrupt):
            list(workers.in_order(tasks()))
        assert not ended.is_set()
        released.set()
