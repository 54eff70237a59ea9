import pytest

from tests.runs import output, related_values, wavecrest, write_wide


@pytest.fixture(scope="package")
def values():
    return related_values(700, 3)


@pytest.fixture(scope="package")
def by_command(tmp_path_factory, values):
    """What `wavecrest run` says of `values`."""
    folder = tmp_path_factory.mktemp("command")
    source = write_wide(folder / "in.parquet", values)
    assert wavecrest("run", source, "--out", folder / "out", "--emit", "ticks", "--horizon", 5).exit_code == 0
    said = output(folder / "out")
    assert all(said.values())
    return said
