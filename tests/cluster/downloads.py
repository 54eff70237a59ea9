"""Fetch the real servers that the cluster tests run, each through its ordinary package client.

Needs Java 17 or later, Maven, Go and Debian's apt. Everything is cached, so only the first call downloads.
"""

import os
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

CACHE = Path(os.environ.get("WAVECREST_TEST_CACHE", "~/.cache/wavecrest-tests")).expanduser()
BEAM = version("apache-beam")
KAFKA = "4.1.1"
FLINK = "2.2.1"

KAFKA_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>wavecrest</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


def kafka():
    """The folder of the broker's jars."""

    def fetch(folder):
        (folder / "pom.xml").write_text(KAFKA_POM)
        _run(folder, "mvn", "-B", "-q", "dependency:copy-dependencies", f"-DoutputDirectory={folder}")

    return _cached(f"kafka-{KAFKA}", fetch)


def job_server():
    """The jar of Beam's job server for Flink."""
    name = f"beam-runners-flink-{FLINK.rpartition('.')[0]}-job-server"

    def fetch(folder):
        artifact = f"-Dartifact=org.apache.beam:{name}:{BEAM}"
        _run(folder, "mvn", "-B", "-q", "dependency:copy", artifact, f"-DoutputDirectory={folder}")

    return _cached(f"{name}-{BEAM}", fetch) / f"{name}-{BEAM}.jar"


def flink():
    """Flink's home folder, out of its wheels. They are never installed, since they pin an older Beam."""

    def fetch(folder):
        wheels = [f"apache-flink-libraries=={FLINK}", f"apache-flink=={FLINK}"]
        _run(folder, sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", *wheels)
        for wheel in folder.glob("*.whl"):
            with zipfile.ZipFile(wheel) as archive:
                wanted = ("pyflink/bin/", "pyflink/conf/", "pyflink/lib/")
                archive.extractall(folder, [name for name in archive.namelist() if name.startswith(wanted)])
            wheel.unlink()

    return _cached(f"flink-{FLINK}", fetch) / "pyflink"


def prism():
    """The program of Beam's Prism runner."""

    def fetch(folder):
        package = f"github.com/apache/beam/sdks/v2/go/cmd/prism@v{BEAM}"
        _run(folder, "go", "install", package, GOBIN=str(folder))

    return _cached(f"prism-{BEAM}", fetch) / "prism"


def alertmanager():
    """Debian's Alertmanager, unpacked rather than installed, so that no service starts."""

    def fetch(folder):
        download = ("apt-get", "download", "-q", "prometheus-alertmanager")
        try:
            _run(folder, *download)
        except subprocess.CalledProcessError:  # a new machine has no package lists yet
            _run(folder, "apt-get", "update", "-q")
            _run(folder, *download)
        _run(folder, "dpkg-deb", "--extract", *folder.glob("*.deb"), ".")

    return _cached("alertmanager", fetch) / "usr/bin/prometheus-alertmanager"


def fetch_all():
    return [part() for part in (kafka, job_server, flink, alertmanager, prism)]


def _cached(name, fetch):
    """The folder gets its name only when it is complete, so a broken download is tried again."""
    folder = CACHE / name
    if not folder.exists():
        partial = CACHE / f"{name}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        print(f"Fetching {name}", file=sys.stderr)
        fetch(partial)
        partial.rename(folder)
    return folder


def _run(folder, *command, **environment):
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True)
