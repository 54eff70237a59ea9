"""What a live job changes in its Python workers, whose time goes mostly to waiting for the runner's state."""

import gc
import sys
import threading
from functools import cache
from typing import Any

from apache_beam.runners.worker import bundle_processor

_commits = threading.local()


@cache
def tune_worker() -> None:
    # By default the collector would walk the remembered models, and all of Beam, every few seconds.
    gc.set_threshold(100_000)
    # A trip to the state passes through four threads, and each would wait 5 ms for one that is computing.
    sys.setswitchinterval(0.001)
    _overlap_commits()


def _overlap_commits() -> None:
    """At a bundle's end Beam waits for each cell's write before it sends the next. Wait once, for them all.

    Beam has no option for this. The bundle still fails if any write does.
    """
    context, wait = bundle_processor.FnApiUserStateContext, bundle_processor._await_state_commit
    commit = context.commit

    def wait_later(futures: list[Any]) -> None:
        if (pending := getattr(_commits, "pending", None)) is None:
            wait(futures)
        else:
            pending += futures

    def commit_together(self: Any) -> None:
        pending = _commits.pending = []
        try:
            commit(self)
        finally:
            _commits.pending = None
        wait(pending)

    bundle_processor._await_state_commit, context.commit = wait_later, commit_together
