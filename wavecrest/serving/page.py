"""The served report, which is made again when its folder has changed."""

import threading
import time
import uuid
from typing import NamedTuple

from transforms import storage
from wavecrest.outputs import Record
from wavecrest.report.contents import gather_from
from wavecrest.report.encoding import to_html
from wavecrest.report.folder import Folder

# Seconds for which the page may lack new counts and readings. New alerts and snapshots do not wait for this.
SLOW_REFRESH = 30.0
REST_FACTOR = 3  # after making the page, rest for this many times as long: a job may share the machine


class Version(NamedTuple):
    tag: str
    html: bytes


class Page:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._version: Version | None = None
        self._news: object = None
        self._summary: Record = {}
        self._made_at = self._rested_at = 0.0

    def current(self, summary: Record) -> Version:
        with self._lock:
            began = time.monotonic()
            if self._version and began < self._rested_at:
                return self._version
            news = self._read_news(summary)
            is_old = summary != self._summary and began - self._made_at >= SLOW_REFRESH
            if not self._version or is_old or news != self._news:
                tag = f'"{uuid.uuid4().hex}"'
                self._version = Version(tag, to_html(gather_from(self._folder), tag).encode())
                self._news, self._summary, self._made_at = news, summary, time.monotonic()
                self._rested_at = self._made_at + REST_FACTOR * (self._made_at - began)
            return self._version

    def _read_news(self, summary: Record) -> object:
        findings = [storage.names(storage.join(self._folder.out, kind)) for kind in ("alerts", "incidents")]
        return findings, (summary["state"], summary.get("snapshot")) if "state" in summary else summary
