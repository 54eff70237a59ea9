"""A pipeline on its runner, waited for in a thread. That leaves the main one free to take signals."""

import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.metrics import MetricsFilter

from pipelines.runners import cause_in
from state.errors import WavecrestError
from transforms import beam_patches

GRACE = 5.0  # seconds for the last alerts to reach their receivers


class Job:
    """`end` gets the job's counters, or its error."""

    def __init__(self, pipeline: beam.Pipeline, is_local: bool) -> None:
        self.end: Future[dict[str, int]] = Future()
        self._result = None if is_local else _submit(pipeline)
        threading.Thread(target=self._wait, args=[pipeline], daemon=True).start()

    def _wait(self, pipeline: beam.Pipeline) -> None:
        try:
            if (result := self._result) is None:
                with (
                    beam_patches.plain_errors(),
                    beam_patches.summing_metrics(),
                    beam_patches.forgetting_empty_cells(),
                ):
                    result = pipeline.run()  # the local runner returns only at the end
            with _explained("the job failed", "see its runner's logs"):
                result.wait_until_finish()
            found = result.metrics().query(MetricsFilter().with_namespace("wavecrest"))["counters"]
            self.end.set_result({counter.key.metric.name: counter.result for counter in found})
        except BaseException as error:
            self.end.set_exception(error)

    def cancel_after_grace(self) -> bool:
        """False if the job ends by itself, as a local one does."""
        if self._result is None or wait([self.end], GRACE).done:
            return False
        self._result.cancel()
        return True


def _submit(pipeline: beam.Pipeline) -> Any:
    """A job server that Beam starts must not die of the Ctrl-C that asks for a clean stop.

    So it is started with that signal ignored, and the handler that Beam sets for it is taken off again.
    """
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with _explained("the job could not be submitted", "check Beam's options, and that its runner is up"):
            return pipeline.run()
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _explained(what: str, mend: str) -> Iterator[None]:
    """A failure elsewhere comes as any exception, with the far side's traceback in its text."""
    try:
        yield
    except Exception as error:
        raise WavecrestError(f"{what} ({cause_in(str(error)) or type(error).__name__}): {mend}") from error
