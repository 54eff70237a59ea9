"""`s3://`: Amazon S3, and servers that speak its protocol."""

import mimetypes
from collections.abc import Iterator, Sequence

from apache_beam.io.aws.clients.client_options import get_client_kwargs
from apache_beam.options.pipeline_options import PipelineOptions, S3Options

from state.errors import WavecrestError
from transforms.storage.objects import TIMEOUT, ObjectStore
from transforms.storage.store import Found

_KEYS_PER_DELETION = 1000  # S3's limit


class S3Store(ObjectStore):
    def __init__(self, scheme: str, arguments: Sequence[str]) -> None:
        try:
            import boto3
            from botocore.config import Config
            from botocore.exceptions import BotoCoreError
        except ImportError:
            raise WavecrestError(
                "s3:// needs boto3: install Wavecrest's `s3` extra, on workers too"
            ) from None
        config = Config(connect_timeout=TIMEOUT[0], read_timeout=TIMEOUT[1], retries={"mode": "standard"})
        try:
            settings = get_client_kwargs(PipelineOptions(list(arguments)), S3Options)
            self._client = boto3.session.Session().client("s3", config=config, **settings)
        except (BotoCoreError, ValueError) as error:
            raise WavecrestError(
                f"S3 cannot be used ({error}): check the AWS_ variables and Beam's --s3_ options"
            ) from None

    def _put(self, bucket: str, key: str, data: bytes) -> None:
        kind = mimetypes.guess_type(key)[0] or "application/octet-stream"
        self._client.put_object(Bucket=bucket, Key=key, Body=data, ContentType=kind)

    def _get(self, bucket: str, key: str, span: range | None = None) -> bytes:
        part = {"Range": f"bytes={span[0]}-{span[-1]}"} if span else {}
        return self._client.get_object(Bucket=bucket, Key=key, **part)["Body"].read()

    def _size(self, bucket: str, key: str) -> int:
        return self._client.head_object(Bucket=bucket, Key=key)["ContentLength"]

    def _list(self, bucket: str, prefix: str, deep: bool) -> Iterator[Found]:
        pages, level = self._client.get_paginator("list_objects_v2"), {} if deep else {"Delimiter": "/"}
        for page in pages.paginate(Bucket=bucket, Prefix=prefix, **level):
            yield from (
                Found(item["Key"], item["Size"], item.get("ETag", "")) for item in page.get("Contents", ())
            )
            yield from (Found(item["Prefix"], 0, "") for item in page.get("CommonPrefixes", ()))

    def _delete(self, bucket: str, keys: Sequence[str]) -> None:
        for start in range(0, len(keys), _KEYS_PER_DELETION):
            objects = [{"Key": key} for key in keys[start : start + _KEYS_PER_DELETION]]
            answer = self._client.delete_objects(Bucket=bucket, Delete={"Objects": objects, "Quiet": True})
            for error in answer.get("Errors", ()):  # these come in an answer of status 200
                status = 403 if error.get("Code") == "AccessDenied" else 500
                response = {"Error": error, "ResponseMetadata": {"HTTPStatusCode": status}}
                raise self._client.exceptions.ClientError(response, "DeleteObjects")

    def _explain(self, error: Exception) -> tuple[int | None, str]:
        if not isinstance(error, self._client.exceptions.ClientError):
            return None, str(error)
        answer = error.response
        told = answer.get("Error", {})
        return answer["ResponseMetadata"].get("HTTPStatusCode"), told.get("Message") or str(told.get("Code"))
