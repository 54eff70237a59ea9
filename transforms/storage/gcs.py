"""`gs://`: Google Cloud Storage."""

import mimetypes
import os
from collections.abc import Iterator, Sequence
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions

from state.errors import WavecrestError
from transforms.storage.objects import TIMEOUT, ObjectStore
from transforms.storage.store import Found

RETRY_SECONDS = 10.0  # for a request that fails in passing; a live job stands still meanwhile


class GcsStore(ObjectStore):
    def __init__(self, scheme: str, arguments: Sequence[str]) -> None:
        try:
            from apache_beam.io.gcp.gcsio import create_storage_client
            from google.cloud.storage.retry import DEFAULT_RETRY
        except ImportError:
            raise WavecrestError(
                "gs:// needs Google's libraries: install Wavecrest's `dataflow` extra, on workers too"
            ) from None
        # An emulator takes no login, and Beam would search for one for half a minute.
        needs_login = "STORAGE_EMULATOR_HOST" not in os.environ
        self._client = create_storage_client(PipelineOptions(list(arguments)), use_credentials=needs_login)
        self._patience = {"timeout": TIMEOUT, "retry": DEFAULT_RETRY.with_timeout(RETRY_SECONDS)}

    def _blob(self, bucket: str, key: str) -> Any:
        return self._client.bucket(bucket).blob(key)

    def _put(self, bucket: str, key: str, data: bytes) -> None:
        kind = mimetypes.guess_type(key)[0] or "application/octet-stream"
        self._blob(bucket, key).upload_from_string(data, kind, **self._patience)

    def _get(self, bucket: str, key: str, span: range | None = None) -> bytes:
        part = {"start": span[0], "end": span[-1], "checksum": None} if span else {}
        return self._blob(bucket, key).download_as_bytes(**part, **self._patience)

    def _size(self, bucket: str, key: str) -> int:
        blob = self._blob(bucket, key)
        blob.reload(**self._patience)
        return blob.size or 0

    def _list(self, bucket: str, prefix: str, deep: bool) -> Iterator[Found]:
        found = self._client.list_blobs(
            bucket, prefix=prefix, delimiter=None if deep else "/", **self._patience
        )
        yield from (Found(blob.name, blob.size or 0, str(blob.generation)) for blob in found)
        yield from (Found(below, 0, "") for below in found.prefixes)

    def _delete(self, bucket: str, keys: Sequence[str]) -> None:
        self._client.bucket(bucket).delete_blobs(list(keys), on_error=lambda missing: None, **self._patience)

    def _explain(self, error: Exception) -> tuple[int | None, str]:
        error = getattr(error, "cause", None) or error  # of retries that ran out
        status = getattr(error, "code", None)
        return status if isinstance(status, int) else None, getattr(error, "message", None) or str(error)
