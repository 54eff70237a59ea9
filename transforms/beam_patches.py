"""Every use of Beam's private parts. Each has a test that fails when Beam changes that part."""

import argparse
import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn

from apache_beam import pipeline
from apache_beam.metrics.monitoring_infos import to_key
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import fn_runner, worker_handlers
from apache_beam.runners.worker import bundle_processor

from state.errors import WavecrestError

_commits = threading.local()


@cache
def overlap_commits() -> None:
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


class OptionParser(argparse.ArgumentParser):
    """Knows all of Beam's options, and raises where Beam's own parser would exit."""

    def __init__(self) -> None:
        super().__init__(allow_abbrev=False, add_help=False, conflict_handler="resolve")
        for kind in PipelineOptions.__subclasses__():
            kind._add_argparse_args(self)

    add_value_provider_argument = argparse.ArgumentParser.add_argument

    def error(self, message: str) -> NoReturn:
        raise WavecrestError(f"bad Beam option ({message}): see Beam's pipeline options")

    @property
    def flags(self) -> dict[str, argparse.Action]:
        return self._option_string_actions


@contextmanager
def summing_metrics() -> Iterator[None]:
    """Have the local runner add up each bundle's metrics at once, and keep only a gauge's newest value.

    It wraps them in a generator around those of all bundles before, which grows for as long as the job
    runs, and is then too deep to unwind.
    """
    lazily = fn_runner.consolidate_monitoring_infos

    def at_once(metrics: Iterable[Any]) -> list[Any]:
        return list({to_key(metric): metric for metric in reversed(list(lazily(metrics)))}.values())

    fn_runner.consolidate_monitoring_infos = at_once
    try:
        yield
    finally:
        fn_runner.consolidate_monitoring_infos = lazily


@contextmanager
def forgetting_empty_cells() -> Iterator[None]:
    """Have the local runner drop a cell that it finds empty.

    Merely reading one gives it a place in the runner's memory, which would outlast every sensor that expires.
    """
    servicer = worker_handlers.StateServicer
    read = servicer.get_raw

    def read_and_forget(self: Any, key: Any, continuation_token: bytes | None = None) -> Any:
        if (found := read(self, key, continuation_token)) == (b"", None) and not continuation_token:
            self.clear(key)
        return found

    servicer.get_raw = read_and_forget
    try:
        yield
    finally:
        servicer.get_raw = read


@contextmanager
def without_state_cache() -> Iterator[None]:
    """Switch off the in-process worker's state cache, for which Beam has no option.

    It sizes each entry by walking every loaded module, which costs 2 ms a key and saves nothing in one
    process.
    """
    size, worker_handlers.STATE_CACHE_SIZE_MB = worker_handlers.STATE_CACHE_SIZE_MB, 0
    try:
        yield
    finally:
        worker_handlers.STATE_CACHE_SIZE_MB = size


@contextmanager
def not_interactive() -> Iterator[None]:
    """Keep Beam from taking these pipelines for a notebook user's own, for which it has no option.

    It would import its DataFrame API, which fails with pandas 3 or none, and leave its temporary folders.
    """
    hooks = pipeline.alter_label_if_ipython, pipeline.is_in_ipython
    pipeline.alter_label_if_ipython = pipeline.is_in_ipython = lambda *_: False
    try:
        yield
    finally:
        pipeline.alter_label_if_ipython, pipeline.is_in_ipython = hooks


@contextmanager
def plain_errors() -> Iterator[None]:
    """Let an expected failure in a DoFn out as itself. Beam would log its traceback and wrap it."""
    logger = logging.getLogger("apache_beam.runners.common")

    def unexpected(record: logging.LogRecord) -> bool:
        return not (record.exc_info and _expected(record.exc_info[1]))

    logger.addFilter(unexpected)
    try:
        yield
    except Exception as error:
        if (cause := _expected(error)) is None or cause is error:
            raise
        raise cause from None
    finally:
        logger.removeFilter(unexpected)


def _expected(error: BaseException | None) -> BaseException | None:
    while error is not None and hasattr(error, "_tagged_with_step"):
        error = error.__context__
    return error if isinstance(error, WavecrestError | OSError | KeyboardInterrupt) else None
