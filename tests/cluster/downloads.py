"""Fetch the real servers that the cluster tests run, each through its ordinary package client.

Needs a JDK, 17 or later, Maven, Go, Debian's apt and micromamba. Only the first call downloads.
"""

import hashlib
import os
import shutil
import site
import subprocess
import sys
import threading
import venv
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from tests.cluster.processes import ROOT

CACHE = Path(os.environ.get("WAVECREST_TEST_CACHE", "~/.cache/wavecrest-tests")).expanduser()
BEAM = version("apache-beam")
KAFKA = "4.1.1"
FLINK = "1.20.3"
FLINK_RUNNER = "2.77.0"  # the portable API lets the runner's release differ from the SDK's
SEAWEEDFS = "4.18"
FAKE_GCS = "1.56.1"
RELEASE = "106ce7f"  # the commit whose savepoints must open
LOGGER = "org.slf4j:slf4j-simple:2.0.16"
JOB_SERVER_CLASS = "org.apache.beam.runners.flink.FlinkJobServerDriver"
_LOCKS = {}


def kafka():
    """The folder of the broker's jars."""
    return _cached(f"kafka-{KAFKA}", lambda folder: _jars(folder, f"org.apache.kafka:kafka_2.13:{KAFKA}"))


def flink():
    """The folder of the jars of Flink and of Beam's runner for it."""
    backend = f"org.apache.flink:flink-statebackend-rocksdb:{FLINK}"
    runner = f"org.apache.beam:beam-runners-flink-{FLINK.rpartition('.')[0]}:{FLINK_RUNNER}"
    return _cached(f"flink-{FLINK}-beam-{FLINK_RUNNER}", lambda folder: _jars(folder, runner, backend))


def job_server():
    """A jar that starts Beam's job server. It holds only a manifest, which points at the jars of `flink`."""
    jars = flink()

    def write(folder):
        # A manifest's lines are short, and one that starts with a space continues the last.
        path = "".join(f"\n  ../{jars.name}/{jar.name}" for jar in sorted(jars.glob("*.jar")))
        with zipfile.ZipFile(folder / "job-server.jar", "w") as archive:
            manifest = f"Manifest-Version: 1.0\nMain-Class: {JOB_SERVER_CLASS}\nClass-Path: {path}\n"
            archive.writestr("META-INF/MANIFEST.MF", manifest)

    return _cached(f"job-server-{jars.name}", write) / "job-server.jar"


def no_jars():
    """A class path entry for the job server: see NoJars.java."""
    jars, source = flink(), Path(__file__).with_name("NoJars.java")

    def build(folder):
        _run(folder, "javac", "-proc:none", "-cp", f"{jars}/*", "-d", ".", source)
        services = folder / "META-INF/services"
        services.mkdir(parents=True)
        (services / "org.apache.beam.sdk.options.PipelineOptionsRegistrar").write_text("NoJars\n")

    return _cached(f"no-jars-{jars.name}", build)


def prism():
    """The program of Beam's Prism runner."""
    package = f"github.com/apache/beam/sdks/v2/go/cmd/prism@v{BEAM}"
    return _cached(f"prism-{BEAM}", lambda folder: _go_program(folder, package)) / "prism"


def fake_gcs():
    """The program of an emulator of Google Cloud Storage."""
    package = f"github.com/fsouza/fake-gcs-server@v{FAKE_GCS}"
    return _cached(f"fake-gcs-{FAKE_GCS}", lambda folder: _go_program(folder, package)) / "fake-gcs-server"


def seaweedfs():
    """The program of SeaweedFS, which serves S3, from conda-forge."""

    def fetch(folder):
        create = ("micromamba", "create", "-q", "-y", "-p", folder / "env", "-c", "conda-forge")
        _run(folder, *create, f"seaweedfs={SEAWEEDFS}")

    return _cached(f"seaweedfs-{SEAWEEDFS}", fetch) / "env/bin/weed"


def prometheus():
    """The folder of Debian's `prometheus` and `promtool`."""
    return _cached("prometheus", lambda folder: _unpack_debian(folder, "prometheus")) / "usr/bin"


def alertmanager():
    """Debian's Alertmanager. It must run in a folder whose `usr` is the one beside it."""

    def fetch(folder):
        _unpack_debian(folder, "prometheus-alertmanager")
        # It looks for its templates where the package would have put them, and has no option for that.
        program = folder / "usr/bin/prometheus-alertmanager"
        share, moved = b"/usr/share/prometheus/alertmanager", b"usr//share/prometheus/alertmanager"
        (folder / "alertmanager").write_bytes(program.read_bytes().replace(share, moved))
        (folder / "alertmanager").chmod(0o755)

    return _cached("alertmanager-moved", fetch) / "alertmanager"


def dataflow_python():
    """A Python that has this one's packages and Beam's for Google Cloud, which slow every import."""

    def fetch(folder):
        venv.create(folder)
        (packages,) = folder.glob("lib/*/site-packages")
        (packages / "outer.pth").write_text("".join(f"{path}\n" for path in site.getsitepackages()))
        pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
        _run(folder, *pip, "install", "-q", "--no-compile", f"apache-beam[gcp]=={BEAM}")

    outer = hashlib.sha256(sys.prefix.encode()).hexdigest()[:8]
    return _cached(f"dataflow-{BEAM}-{outer}", fetch) / "bin/python"


def release():
    """The folder of the last release's code, from this repository's history."""

    def fetch(folder):
        _run(ROOT, "git", "archive", f"--output={folder / 'code.tar'}", RELEASE)
        _run(folder, "tar", "-xf", "code.tar")

    return _cached(f"release-{RELEASE}", fetch)


@contextmanager
def fetching_all():
    """Fetch in the background: Maven waits on the network while Go compiles. Its calls share a repository."""
    queues = [
        (kafka, job_server, no_jars),
        (prism, fake_gcs),
        (alertmanager, prometheus, seaweedfs, dataflow_python),
    ]
    with ThreadPoolExecutor() as pool:
        done = pool.map(lambda parts: [part() for part in parts], queues)
        yield
        list(done)


def _go_program(folder, package):
    """Built without optimisation or debug tables, which take much of the build's time."""
    flags = ("-gcflags=all=-N -l -dwarf=false", "-ldflags=-s -w")
    _run(folder, "go", "install", *flags, package, GOBIN=str(folder))


def _unpack_debian(folder, package):
    """Unpacked rather than installed, so that no service starts."""
    download = ("apt-get", "download", "-q", package)
    try:
        _run(folder, *download)
    except subprocess.CalledProcessError:  # a new machine has no package lists yet
        _run(folder, "apt-get", "update", "-q")
        _run(folder, *download)
    _run(folder, "dpkg-deb", "--extract", *folder.glob("*.deb"), ".")


def _jars(folder, *artifacts):
    """Copy these artifacts, a logger and all that they depend on."""
    entry = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
    entries = "".join(entry.format(*artifact.split(":")) for artifact in (LOGGER, *artifacts))
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>wavecrest</groupId><artifactId>tests</artifactId>"
        f"<version>1</version><dependencies>{entries}</dependencies></project>"
    )
    _run(folder, "mvn", "-B", "-q", "dependency:copy-dependencies", f"-DoutputDirectory={folder}")


def _cached(name, fetch):
    """The folder gets its name only when it is complete, so a broken download is tried again."""
    folder = CACHE / name
    with _LOCKS.setdefault(name, threading.Lock()):
        if not folder.exists():
            partial = CACHE / f"{name}.partial"
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            fetch(partial)
            partial.rename(folder)
    return folder


def _run(folder, *command, **environment):
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True)
