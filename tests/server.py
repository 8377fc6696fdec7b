"""A web server on loopback that holds Zarr stores, wants a token, and fails when it is told to."""

import collections
import contextlib
import http.server
import re
import threading
from pathlib import Path
from urllib.parse import urlsplit

TOKEN = "c2VjcmV0LW9mLXRoZS10ZXN0cw"
OPTIONS = {"headers": {"Authorization": f"Bearer {TOKEN}"}}


class Server(http.server.ThreadingHTTPServer):
    """`fault(path, attempt)` gives a status, "cut", "drop" or "page" in place of an answer."""

    request_queue_size = 64

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.url = Path(folder), f"http://127.0.0.1:{self.server_port}"
        self.asked, self.sent = collections.Counter(), collections.Counter()
        self.fault, self.heeds_ranges, self.absent = lambda path, attempt: None, True, 404
        self.lock = threading.Lock()

    def chunks(self, counts=None, name="wind"):
        """How often each chunk of a variable was sent whole."""
        pattern = rf"/{name}/(c/)?[\d./]+$"
        return {k: n for k, n in (counts or self.sent).items() if re.search(pattern, k)}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        with server.lock:
            server.asked[url.path] += 1
            fault = server.fault(url.path, server.asked[url.path])
        login = self.headers.get("Authorization", "")
        if not (TOKEN in login + url.query or login.startswith("Basic ")):
            return self.answer(401, reason=f"Bad token {login}")
        file = server.folder / url.path.lstrip("/")
        if isinstance(fault, int) or not file.is_file():
            return self.answer(fault or server.absent, reason=f"No luck for {login} {url.query}")
        body = b"<html>Please log in</html>" if fault == "page" else file.read_bytes()
        status, wanted = 200, re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if wanted and server.heeds_ranges:
            first, last = wanted.groups()
            status, body = 206, body[int(first) : int(last) + 1] if first else body[-int(last) :]
        if fault is None:
            with server.lock:
                server.sent[url.path] += 1
        if fault != "drop":
            self.answer(status, body, is_cut=fault == "cut")

    def answer(self, status, body=b"", reason=None, is_cut=False):
        self.send_response(status, reason)
        self.send_header("Content-Length", str(len(body)))
        if status == 429:
            self.send_header("Retry-After", "1")
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if is_cut else body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder):
    with Server(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
