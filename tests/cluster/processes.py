"""Child processes that log to a file, are waited for by condition, and are ended by their id."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
PATIENCE = 300  # seconds; only a failing test waits this long, so it can suit a loaded machine

# Google's and Amazon's libraries would otherwise look for a metadata server.
NO_METADATA = {"NO_GCE_CHECK": "true", "AWS_EC2_METADATA_DISABLED": "true"}
ENVIRONMENT = NO_METADATA | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}


def free_port():
    """A port below the range that the kernel hands out, so that no connection takes it before its server."""
    for port in _PORTS:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise RuntimeError("no port is free")


_PORTS = iter(range(10_000 + os.getpid() % 200 * 100, 32_000))


def listens(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def wait_for(condition, what, *alive, patience=PATIENCE):
    """The first true value of `condition()`. Fails at once if one of the `alive` processes ends."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        for process in alive:
            assert process.running, f"{process.log.stem} ended while waiting for {what}:\n{process.tail()}"
        assert time.monotonic() < deadline, "\n".join([f"no sign of {what}", *(p.tail() for p in alive)])
        time.sleep(0.2)
    return value


class Process:
    """A program in a process group of its own, so that its children end with it."""

    def __init__(self, log, *command, **environment):
        self.log, self.command = Path(log), [str(part) for part in command]
        self.environment = os.environ | ENVIRONMENT | environment
        self.start()

    def start(self):
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            self.child = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.log.parent,
                env=self.environment,
                start_new_session=True,
            )

    @property
    def running(self):
        return self.child.poll() is None

    def tail(self):
        return self.log.read_text(errors="replace")[-6000:]

    def wait(self):
        wait_for(lambda: not self.running, f"the end of {self.log}")
        return self.child.returncode

    def terminate(self):
        """Ask it to stop, and give its exit status."""
        self.child.terminate()
        return self.wait()

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.child.pid, signal.SIGKILL)
        self.child.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
