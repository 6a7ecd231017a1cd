"""Where messages arrive: a real SMTP server, and a mock of a push service, both on loopback."""

import email
import email.policy
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller


class Mailbox:
    """It can be stopped, and started again on the same port."""

    def __init__(self, **options):
        self.mail, self._options, self._server = [], options, None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._server = Controller(
            self, "127.0.0.1", self.port, server_hostname="localhost", **self._options
        )
        self._server.start()

    def stop(self):
        if self._server:
            self._server.stop()
        self._server = None

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mail += [(each.partition("@")[0], message) for each in envelope.rcpt_tos]
        return "250 OK"


class WebService(ThreadingHTTPServer):
    """Answers every request with `status`, once `may_answer` is set."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests, self.status, self.may_answer = [], 200, threading.Event()
        self.may_answer.set()
        self.address = f"127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.requests.append((self.path, body.decode()))
        self.server.may_answer.wait(60)
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.path.encode())  # as some services quote a token that they refuse

    do_GET = do_POST  # noqa: N815

    def log_message(self, *_):
        pass
