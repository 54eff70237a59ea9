"""A short run of the fuzzer, and what longer runs have found."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from state.errors import WavecrestError
from tests.transforms.formats.fuzzing import run_case


@pytest.mark.parametrize(
    ("target", "cases"), [("tables", 40), ("documents", 40), ("containers", 30), ("messages", 300)]
)
def test_mutated_input_is_read_or_refused(tmp_path, target, cases):
    for seed in range(cases):
        run_case(target, seed, tmp_path)


def test_parquet_whose_text_is_not_utf8(read):
    pq.write_table(
        pa.table({"sensor": ["hall"], "tick": [1], "value": [2]}), file := io.BytesIO(), compression="none"
    )
    with pytest.raises(WavecrestError, match="damaged"):
        read(file.getvalue().replace(b"hall", b"h\xffll"))


@pytest.mark.parametrize("text", ["{\n}", "{}\n{}\n", "[{}]"])
def test_json_whose_records_are_empty(read, text):
    with pytest.raises(WavecrestError, match="only empty records"):
        read(text)
