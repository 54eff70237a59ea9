"""A real S3 server and an emulator of Google Cloud Storage on loopback, each with one bucket.

`environment` leads a process to the store, `python` has its client, and `download` copies a folder from it
without the code under test.
"""

import json
import sys
from contextlib import suppress
from urllib.parse import quote

import boto3
import requests
from botocore.exceptions import BotoCoreError, ClientError

from tests.cluster import downloads
from tests.cluster.processes import PATIENCE, free_port, listens, wait_for
from tests.cluster.servers import HOST, Server

BUCKET = "plant"


class ObjectStore(Server):
    def download(self, place, folder):
        prefix = place.removeprefix(f"{self.root}/") + "/"
        for key, data in self.objects(prefix):
            (path := folder / key.removeprefix(prefix)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        return folder


class S3(ObjectStore):
    """SeaweedFS, which checks each request's signature. `options` say what `environment` does, for Beam."""

    KEY, SECRET = "tester", "staple-battery-horse"
    root, python = f"s3://{BUCKET}", sys.executable

    def start(self):
        ports = {f"{part}.port": free_port() for part in ("master", "volume", "filer", "s3")}
        ports |= {f"{name}.grpc": free_port() for name in ports}
        user = {"name": self.KEY, "credentials": [{"accessKey": self.KEY, "secretKey": self.SECRET}]}
        (logins := self.folder / "s3.json").write_text(
            json.dumps({"identities": [user | {"actions": ["Admin"]}]})
        )
        flags = ports | {"ip": HOST, "dir": self.folder, "s3.config": logins, "s3.port.iceberg": 0}
        flags |= {"master.telemetry": "false", "master.volumeSizeLimitMB": 256, "volume.max": 32}
        flags |= {"volume.minFreeSpace": "50MiB", "master.electionTimeout": "1s"}
        words = (f"-{name}={value}" for name, value in flags.items())
        process = self.spawn("seaweedfs", downloads.seaweedfs(), "server", "-s3", *words)
        url = f"http://{HOST}:{ports['s3.port']}"
        login = {"aws_access_key_id": self.KEY, "aws_secret_access_key": self.SECRET}
        self.environment = {name.upper(): value for name, value in login.items()} | {"AWS_ENDPOINT_URL": url}
        self.options = [f"--s3_endpoint_url={url}", *(f"--{name}={value}" for name, value in login.items())]
        self.client = boto3.client("s3", endpoint_url=url, **login)
        wait_for(lambda: listens(ports["s3.port"]) and self._takes_objects(), "SeaweedFS", process)

    def _takes_objects(self):
        with suppress(BotoCoreError, ClientError):
            self.client.create_bucket(Bucket=BUCKET)
        with suppress(BotoCoreError, ClientError):
            return self.client.put_object(Bucket=BUCKET, Key="ready", Body=bytes(100_000))

    def objects(self, prefix):
        for page in self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix):
            for item in page.get("Contents", ()):
                yield item["Key"], self.client.get_object(Bucket=BUCKET, Key=item["Key"])["Body"].read()


class Gcs(ObjectStore):
    root = f"gs://{BUCKET}"

    def start(self):
        port, self.python = free_port(), downloads.dataflow_python()
        self.url = f"http://{HOST}:{port}"
        flags = ["-scheme=http", f"-host={HOST}", f"-port={port}", f"-external-url={self.url}"]
        process = self.spawn("gcs", downloads.fake_gcs(), *flags, "-backend=memory", "-log-level=error")
        self.environment = {"STORAGE_EMULATOR_HOST": self.url}
        wait_for(lambda: listens(port), "the emulator", process)
        requests.post(f"{self.url}/storage/v1/b", json={"name": BUCKET}, timeout=PATIENCE).raise_for_status()

    def objects(self, prefix):
        url = f"{self.url}/storage/v1/b/{BUCKET}/o"
        for item in requests.get(url, {"prefix": prefix}, timeout=PATIENCE).json().get("items", ()):
            media = requests.get(f"{url}/{quote(item['name'], safe='')}?alt=media", timeout=PATIENCE)
            yield item["name"], media.content
