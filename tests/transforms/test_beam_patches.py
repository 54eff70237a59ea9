"""These fail if Beam changes the parts that `transforms.beam_patches` uses."""

from contextlib import nullcontext
from types import SimpleNamespace

import apache_beam as beam
import pytest
from apache_beam.coders import BytesCoder, StrUtf8Coder
from apache_beam.coders.coders import GlobalWindowCoder
from apache_beam.metrics import Metrics
from apache_beam.runners.portability.fn_api_runner import fn_runner, worker_handlers
from apache_beam.runners.worker.bundle_processor import FnApiUserStateContext
from apache_beam.transforms.userstate import BagStateSpec
from apache_beam.transforms.window import GlobalWindow

from state.errors import WavecrestError
from transforms import beam_patches


def commit_three(events, failing=None):
    def extend(key, coder, values):
        def get():
            events.append("waited")
            return SimpleNamespace(error="the disk is full" if values == [failing] else "")

        events.append("sent")
        return SimpleNamespace(get=get)

    beam_patches.overlap_commits()
    context = FnApiUserStateContext(SimpleNamespace(extend=extend), "t", StrUtf8Coder(), GlobalWindowCoder())
    for key in "abc":
        context.get_state(BagStateSpec("waiting", BytesCoder()), key, GlobalWindow()).add(key.encode())
    context.commit()


def test_all_writes_are_sent_before_any_is_waited_for():
    commit_three(events := [])
    assert events == ["sent"] * 3 + ["waited"] * 3


def test_a_write_that_fails_still_fails_the_bundle():
    with pytest.raises(RuntimeError, match="the disk is full"):
        commit_three([], failing=b"b")


def run(function):
    pipeline = beam.Pipeline("FnApiRunner")
    _ = pipeline | beam.Create([1, 2]) | beam.Map(function)
    return pipeline.run()


def test_the_state_cache_is_sized_by_the_patched_constant(monkeypatch):
    sizes, real = [], worker_handlers.StateCache
    monkeypatch.setattr(worker_handlers, "StateCache", lambda size: sizes.append(size) or real(size))
    with beam_patches.without_state_cache():
        run(abs)
    assert sizes == [0]
    assert worker_handlers.STATE_CACHE_SIZE_MB > 0


class Look(beam.DoFn):
    def process(self, element, bag=beam.DoFn.StateParam(BagStateSpec("bag", BytesCoder()))):  # noqa: B008
        if not list(bag.read()) and element[1]:
            bag.add(element[1])


@pytest.mark.parametrize(("patch", "cells"), [(nullcontext, 3), (beam_patches.forgetting_empty_cells, 1)])
def test_the_local_runner_keeps_only_the_cells_that_hold_something(monkeypatch, patch, cells):
    held, begin = [], worker_handlers.StateServicer.__init__
    monkeypatch.setattr(
        worker_handlers.StateServicer, "__init__", lambda self: begin(self) or held.append(self._state)
    )
    pipeline = beam.Pipeline("FnApiRunner")
    _ = pipeline | beam.Create([("a", b""), ("b", b"kept"), ("c", b"")]) | beam.ParDo(Look())
    with patch(), beam_patches.without_state_cache():
        pipeline.run()
    assert sum(map(len, held)) == cells


def test_metrics_are_summed_through_the_patched_function(monkeypatch):
    calls, real = [], fn_runner.consolidate_monitoring_infos
    monkeypatch.setattr(fn_runner, "consolidate_monitoring_infos", lambda m: calls.append(1) or real(m))
    with beam_patches.summing_metrics():
        result = run(lambda number: Metrics.counter("test", "total").inc(number))
    assert calls
    assert [counter.result for counter in result.metrics().query()["counters"]] == [3]


def test_a_pipeline_asks_for_ipython_through_the_patched_hooks(monkeypatch):
    asked = set()
    monkeypatch.setattr(beam.pipeline, "alter_label_if_ipython", lambda *_: asked.add("label"))
    monkeypatch.setattr(beam.pipeline, "is_in_ipython", lambda: asked.add("shell"))
    with beam_patches.not_interactive():
        run(abs)
    assert not asked
    run(abs)
    assert asked == {"label", "shell"}


def test_an_expected_error_leaves_a_pipeline_as_itself():
    def refuse(_):
        raise WavecrestError("plain words")

    with pytest.raises(WavecrestError, match=r"^plain words$"), beam_patches.plain_errors():
        run(refuse)


def test_the_parser_knows_beams_flags():
    assert {"--runner", "--parallelism", "--setup_file"} <= set(beam_patches.OptionParser().flags)
