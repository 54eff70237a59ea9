"""Beam's options and runners, as every job here uses them."""

import difflib
from collections.abc import Sequence
from itertools import islice

from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners import create_runner

from state.errors import WavecrestError
from transforms import storage
from transforms.beam_patches import OptionParser

LOCAL_RUNNER = "FnApiRunner"  # it runs in this process and, unlike DirectRunner, never downloads anything
_IN_PROCESS = (None, LOCAL_RUNNER, "DirectRunner", "BundleBasedDirectRunner")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """A command's inputs, and its Beam options."""
    flags, inputs, options, words = OptionParser().flags, [], [], iter(arguments)
    for word in words:
        if not word.startswith("-"):
            inputs.append(word)
            continue
        options.append(word)
        if word in flags and flags[word].nargs != 0:
            options += islice(words, 1)
    return inputs, options


def pipeline_options(arguments: Sequence[str], own_flags: Sequence[str] = ()) -> PipelineOptions:
    """Checked options, by which this process reaches remote stores from now on.

    A cluster's job server has options of its own, so there unknown ones pass.
    """
    parser = OptionParser()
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
    storage.configure(arguments)
    return PipelineOptions(list(arguments))


def runner_name(options: PipelineOptions) -> str | None:
    """None if the user named no runner."""
    return options.view_as(StandardOptions).runner


def cause_in(traceback: str) -> str:
    """Python's ends with the cause. In Java's, indented frames and closing brackets follow that."""
    lines = reversed(traceback.strip().splitlines())
    return next((line for line in lines if line[:1].isalpha()), "")
