"""A stand-in for the collection's server, on loopback."""

import io
import tarfile
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import scipy.io


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        answer = self.server.answers.get(self.path, self.server.default)
        with suppress(ConnectionError):
            if callable(answer):
                answer(self)
            elif isinstance(answer, int):
                self.send_error(answer)
            else:
                self.begin(len(answer))
                self.wfile.write(answer)

    def begin(self, length):
        self.send_response(200)
        self.send_header("Content-Length", str(length))
        self.end_headers()

    def log_message(self, *_):
        """Keep the tests' output clean."""


class Mirror(ThreadingHTTPServer):
    """`answers` maps a path to bytes, a status, or a function of the handler."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers, self.default, self.requests = {}, 404, []
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def serve_folder(self, folder):
        self.answers |= {f"/{p.relative_to(folder).as_posix()}": p.read_bytes() for p in folder.rglob("*.gz")}


def archive(name, A):
    """A matrix packed as the collection packs it, after a right-hand side."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for suffix, content in (("_b", A[:, [0]].toarray()), ("", A)):
            text = io.BytesIO()
            scipy.io.mmwrite(text, content)
            member = tarfile.TarInfo(f"{name}/{name}{suffix}.mtx")
            member.size = text.tell()
            tar.addfile(member, io.BytesIO(text.getvalue()))
    return packed.getvalue()
