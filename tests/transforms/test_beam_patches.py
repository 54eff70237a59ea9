"""These fail if Beam changes the parts that `tune_worker` replaces."""

from types import SimpleNamespace

import pytest
from apache_beam.coders import BytesCoder, StrUtf8Coder
from apache_beam.coders.coders import GlobalWindowCoder
from apache_beam.runners.worker.bundle_processor import FnApiUserStateContext
from apache_beam.transforms.userstate import BagStateSpec
from apache_beam.transforms.window import GlobalWindow

from transforms.beam_patches import tune_worker


def commit_three(events, failing=None):
    def extend(key, coder, values):
        def get():
            events.append("waited")
            return SimpleNamespace(error="the disk is full" if values == [failing] else "")

        events.append("sent")
        return SimpleNamespace(get=get)

    tune_worker()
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
