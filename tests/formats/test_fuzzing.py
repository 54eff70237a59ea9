"""A short run of the fuzzer, and what longer runs have found."""

import pytest

from tests.formats.fuzzing import run_case


@pytest.mark.parametrize(
    ("target", "cases"), [("tables", 40), ("documents", 40), ("containers", 30), ("messages", 300)]
)
def test_mutated_input_is_read_or_refused(tmp_path, target, cases):
    for seed in range(cases):
        run_case(target, seed, tmp_path)
