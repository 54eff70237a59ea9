"""Tasks side by side on this machine: the first in the calling thread, the others in processes or threads.

Processes are forked, so they share the imports, the compiled kernels and the blocks at no cost. Forking is
safe only on Linux and in a program that is all ours; elsewhere threads serve, which overlap only inside the
kernels.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from multiprocessing.connection import Connection
from typing import Any

from state.errors import WavecrestError

CAN_FORK = sys.platform == "linux"
_SET_PARENT_DEATH_SIGNAL = 1
_POLL_SECONDS = 0.2
_CHECK_SECONDS = 0.05  # between a busy task's looks at the others: more is later to see a failure

# A task calls its argument now and then. That raises if the task should stop, because another has failed.
Task = Callable[[Callable[[], None]], object]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_threads(tasks: Sequence[Task], heartbeat: Callable[[], None]) -> None:
    """`heartbeat` is called often, from the calling thread."""
    stop = threading.Event()

    def check_stop() -> None:
        if stop.is_set():
            raise WavecrestError("the run was stopped")

    def check_others() -> None:
        heartbeat()
        for future in futures:
            if future.done():
                future.result()

    with ThreadPoolExecutor(len(tasks)) as pool:
        try:
            futures = [pool.submit(task, check_stop) for task in tasks[1:]]
            tasks[0](_now_and_then(check_others))
            while wait(futures, _POLL_SECONDS).not_done:
                check_others()
            check_others()
        finally:
            stop.set()


def run_in_processes(tasks: Sequence[Task], heartbeat: Callable[[], None]) -> None:
    """`heartbeat` is called often, in the calling process."""
    children: list[Child] = []

    def check_others() -> None:
        heartbeat()
        for child in children:
            child.wait(0)

    try:
        children.extend(Child(task) for task in tasks[1:])
        tasks[0](_now_and_then(check_others))
        for child in children:
            while not child.wait(_POLL_SECONDS):
                check_others()
    finally:
        for child in children:
            child.kill()


def _now_and_then(check: Callable[[], None]) -> Callable[[], None]:
    """So that a task may call it for every element."""
    due = time.monotonic()

    def check_if_due() -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _CHECK_SECONDS
            check()

    return check_if_due


class Child:
    """A forked process that runs one task, and never outlives its parent."""

    def __init__(self, task: Task) -> None:
        context = multiprocessing.get_context("fork")
        self._answer, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(task, sender, os.getpid()))
        self._done = False
        self.result: Any = None  # what the task returned
        self._process.start()
        sender.close()

    def wait(self, seconds: float | None) -> bool:
        """Whether the task has finished. Raises what the task raised."""
        if not self._done and self._answer.poll(seconds):
            self._done = True
            try:
                error, self.result = self._answer.recv()
            except EOFError:
                self._process.join()
                raise WavecrestError(
                    f"a worker process was killed (status {self._process.exitcode}), perhaps for lack of "
                    "memory: lower the setting `slice_readings` or `threads`"
                ) from None
            if error is not None:
                raise error
        return self._done

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
        self._answer.close()


def _serve(task: Task, sender: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != parent:
        return
    try:
        result = task(lambda: None)
    except (WavecrestError, OSError, MemoryError) as error:
        sender.send((error, None))
    except Exception:
        sender.send((RuntimeError(f"a worker process failed:\n{traceback.format_exc()}"), None))
    else:
        sender.send((None, result))
