"""Beam's options and runners, as every job here uses them."""

import argparse
import difflib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NoReturn

from apache_beam import pipeline
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners import create_runner
from apache_beam.runners.portability.fn_api_runner import worker_handlers

from state.errors import WavecrestError

LOCAL_RUNNER = "FnApiRunner"  # it runs in this process and, unlike DirectRunner, never downloads anything
_IN_PROCESS = (None, LOCAL_RUNNER, "DirectRunner", "BundleBasedDirectRunner")


class _Parser(argparse.ArgumentParser):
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


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """A command's inputs, and its Beam options."""
    flags, inputs, options, words = _Parser().flags, [], [], iter(arguments)
    for word in words:
        if not word.startswith("-"):
            inputs.append(word)
            continue
        options.append(word)
        if word in flags and flags[word].nargs != 0:
            options += islice(words, 1)
    return inputs, options


def pipeline_options(arguments: Sequence[str], own_flags: Sequence[str] = ()) -> PipelineOptions:
    """Checked options. A cluster's job server has options of its own, so there unknown ones pass."""
    parser = _Parser()
    known, unknown = parser.parse_known_args(arguments)
    for flag in (word.partition("=")[0] for word in unknown):
        ours = difflib.get_close_matches(flag, own_flags, n=1, cutoff=0.8)
        if ours or known.runner in _IN_PROCESS:
            nearest = ours or difflib.get_close_matches(flag, [*own_flags, *parser.flags], n=1)
            mend = f"did you mean {nearest[0]}?" if nearest else "see --help"
            raise WavecrestError(f"{flag} is not an option of Wavecrest or of Beam: {mend}")
    if known.runner is not None:
        try:
            create_runner(known.runner)
        except (ValueError, ImportError, AttributeError) as error:
            raise WavecrestError(
                f"the runner {known.runner!r} cannot be used ({error}): "
                "leave --runner out to run in this process"
            ) from error
    return PipelineOptions(list(arguments))


def runner_name(options: PipelineOptions) -> str | None:
    """None if the user named no runner."""
    return options.view_as(StandardOptions).runner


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
