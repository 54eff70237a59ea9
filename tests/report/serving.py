"""`wavecrest serve`'s server in a thread, and the summary that a running job would leave for it."""

import json
import threading
import time
from contextlib import contextmanager

from transforms import notes, storage
from wavecrest.serving.server import FolderServer

READINGS = {"read": 10, "carried": 0, "used": 6, "duplicates": 1, "late": 2, "waiting": 1}


@contextmanager
def served(out):
    """Gives its address, with no slash at the end."""
    with FolderServer(str(out), "127.0.0.1", 0, stale_after=3600) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.url.rstrip("/")
        finally:
            server.shutdown()


def write_summary(out, age=0, reason=None, **fields):
    updated = notes.moment(time.time() - age)
    summary = {"state": notes.RUNNING, "updated": updated, "end": None, "readings": READINGS, "backlog": 7}
    summary |= {"rejected": {"total": 3}, "snapshot": None, "health": {"well": not reason, "reason": reason}}
    storage.write(str(out / "summary.json"), [json.dumps(summary | fields).encode()])
