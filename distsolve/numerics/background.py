"""Wait for a library call that cannot be interrupted, in a way that can."""

import atexit
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Answer = TypeVar("Answer")

WAKE_SECONDS = 0.05  # how often a waiting thread looks up: on Windows no signal wakes it

_running: set[Future[Any]] = set()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def unless_halted(work: Callable[[], Answer], halted: Callable[[], bool]) -> Answer | None:
    """Work on another thread. If `halted` first, return None and leave it to end by itself."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except BaseException as failure:
            answer.set_exception(failure)

    _running.add(answer)
    answer.add_done_callback(_running.discard)
    threading.Thread(target=run, name="distsolve-background", daemon=True).start()
    while not wait([answer], WAKE_SECONDS).done:
        if halted():
            return None
    return answer.result()


def work_is_left() -> bool:
    return bool(_running)


@atexit.register
def _finish() -> None:
    """LLVM and QDLDL may crash if the process is dismantled under them. Dying of Ctrl-C skips that."""
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        wait(list(_running))
