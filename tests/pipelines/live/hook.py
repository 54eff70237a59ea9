"""A web server on loopback that notes what is posted to it."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        alerts = body if isinstance(body, list) else body.get("alerts", [])
        status = hook.statuses.pop(0) if hook.statuses else hook.judge(alerts)
        hook.requests.append((self.path, dict(self.headers), body))
        if status is None:
            hook.closing.wait()
            return
        if status == 200:
            hook.alerts += [(time.time(), alert) for alert in alerts]
        self.send_response(status)
        for name, value in hook.headers.items():
            self.send_header(name, value)
        with suppress(ConnectionError):
            self.end_headers()

    def log_message(self, *arguments):
        pass


class Hook(ThreadingHTTPServer):
    """Answers with `statuses`, and then with what `judge` makes of the alerts. None is no answer at all.

    `alerts` are those it accepted, each with its time.
    """

    def __init__(self, *statuses, judge=lambda alerts: 200):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.statuses, self.judge, self.headers = list(statuses), judge, {"Location": "/elsewhere"}
        self.requests, self.alerts, self.closing = [], [], threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        self.server_close()
