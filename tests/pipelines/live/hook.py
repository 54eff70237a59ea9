"""A web server on loopback that notes what is posted to it."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = hook.statuses.pop(0) if hook.statuses else 200
        hook.requests.append((self.path, dict(self.headers), body))
        if status == 200:
            hook.alerts += [
                (time.time(), alert) for alert in (body if isinstance(body, list) else body["alerts"])
            ]
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Hook(ThreadingHTTPServer):
    """Answers with `statuses`, and then with 200. `alerts` are those it accepted, each with its time."""

    def __init__(self, *statuses):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.statuses, self.requests, self.alerts = list(statuses), [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()
