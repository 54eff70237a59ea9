"""The object stores have their turn in tests/cluster/test_stores.py."""

import sys
from pathlib import Path

import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.localfilesystem import LocalFileSystem

from state.errors import WavecrestError
from tests.transforms.storage_contract import check
from transforms import storage


def local(path):
    return path.removeprefix("other://")


class OtherSystem(LocalFileSystem):
    """A file system that only Beam knows, with errors of its own."""

    @classmethod
    def scheme(cls):
        return "other"

    def _list(self, prefix):
        files = [path for path in Path(local(prefix)).rglob("*") if path.is_file()]
        return [FileMetadata(f"other://{path}", path.stat().st_size) for path in files]

    def create(self, path, **options):
        if "refused" in path:
            raise RuntimeError("the client's own error")
        return super().create(local(path), **options)

    def open(self, path, **options):
        return super().open(local(path), **options)

    def exists(self, path):
        return Path(local(path)).is_file()

    def rename(self, sources, targets):
        super().rename(list(map(local, sources)), list(map(local, targets)))

    def delete(self, paths):
        for path in paths:
            Path(local(path)).unlink()


@pytest.mark.parametrize("scheme", ["", "other://"])
def test_file_systems_behave_alike(tmp_path, scheme):
    check(f"{scheme}{tmp_path}")


def test_a_clients_own_error_becomes_an_os_error(tmp_path):
    with pytest.raises(OSError, match="the client's own error") as error:
        storage.write(path := f"other://{tmp_path}/refused", [])
    assert error.value.filename == path


@pytest.mark.parametrize(
    ("path", "mend"),
    [("s3://a/b", "`s3` extra"), ("gs://a/b", "`dataflow` extra"), ("s4://a/b", "check the scheme")],
)
def test_a_store_without_a_client_is_refused_with_the_mend(monkeypatch, path, mend):
    monkeypatch.setattr(storage, "_arguments", ("--job_name=no-client-yet",))
    for module in ("boto3", "google.cloud.storage.retry"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(WavecrestError, match=mend):
        storage.exists(path)
