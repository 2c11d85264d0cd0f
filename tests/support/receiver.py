"""A webhook endpoint on loopback, which verifies deliveries with the standardwebhooks library."""

import threading
import time
from collections import deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from tests.support.records import checked_message
from tests.support.service import eventually


class Request(NamedTuple):
    at: float
    path: str
    headers: dict
    body: bytes
    status: int
    verified: dict | None
    """On arrival, since the library refuses a signature that is five minutes old."""


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, *_):
        """A sender that is killed leaves a broken connection."""


class Receiver:
    def __init__(self):
        self.secret = None
        self.requests = []
        self.script = deque()
        """Answers to give first, each a status or a status and headers."""
        self.status, self.body = 204, b""
        self.answering = threading.Event()
        self.answering.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                if len(body) < int(self.headers["content-length"]):
                    return
                answer = receiver.script.popleft() if receiver.script else receiver.status
                status, headers = answer if isinstance(answer, tuple) else (answer, {})
                at, sent, verified = time.monotonic(), dict(self.headers), None
                with suppress(WebhookVerificationError):
                    verified = receiver.secret and Webhook(receiver.secret).verify(body, sent)
                receiver.requests.append(Request(at, self.path, sent, body, status, verified))
                receiver.answering.wait()
                self.send_response(status)
                for name, value in (headers | {"content-length": len(receiver.body)}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(receiver.body)

            def log_message(self, *_):
                pass

        self._server = _Server(("127.0.0.1", 0), Handler)
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/hook"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()

    def messages(self):
        """Those it accepted, each once. Raises if a signature is wrong."""
        accepted = {r.headers["webhook-id"]: r for r in list(self.requests) if r.status < 300}
        return [
            checked_message(r.verified or Webhook(self.secret).verify(r.body, r.headers))
            for r in accepted.values()
        ]

    def types(self):
        return [message["type"] for message in self.messages()]

    def wait_for(self, kind, seconds=60):
        return eventually(lambda: [m for m in self.messages() if m["type"] == kind], seconds)[-1]
