"""An HTTP server on loopback that records what is posted to it."""

import ssl
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Post:
    path: str
    headers: dict[str, str]
    body: bytes
    status: int = 0


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        post = Post(self.path, {name.lower(): value for name, value in self.headers.items()}, body)
        post.status, headers, body = self.server.answer(post)
        self.server.posts.append(post)
        self.send_response(post.status)
        for name, value in {**headers, "content-length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass


def status(code, **headers):
    return code, {name.replace("_", "-"): value for name, value in headers.items()}, b"ok"


@contextmanager
def endpoint(answer=lambda post: status(200), identity=None):
    """The server has `url`, `posts`, and `answer`, which can be replaced. `identity` is a certificate and its key."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if identity:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*identity)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = f"http{'s' if identity else ''}://127.0.0.1:{server.server_port}"
        server.posts, server.answer = [], answer
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
