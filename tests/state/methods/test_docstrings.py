import doctest
import importlib

import pytest

MODULES = "awsom.model awsom.watch dft.model forecast.blend bursts.detector bursts.plane bursts.training"


@pytest.mark.parametrize("name", [*MODULES.split(), "muscles.model", "muscles.fastmap"])
def test_the_examples_in_docstrings_hold(name):
    failed, attempted = doctest.testmod(importlib.import_module(f"state.{name}"))
    assert attempted and not failed
