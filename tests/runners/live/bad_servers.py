"""Servers on loopback that are slow, or whose replies break."""

import socket
import socketserver
import ssl
import subprocess
import threading
import time
from contextlib import suppress

from tests.runners.live.rig import DataCentre

STREAM_ERROR = (
    b"000000##ERROR#######ERROR##STREAMERROR##STREAMERROR#STREAMERROR\n"
    + b"This data stream was interrupted and is likely incomplete.".ljust(63)
    + b"\n"
    + (b"#STREAMERROR#" * 4 + b"STREAMERROR\n") * 2
)
OK = b"HTTP/1.1 200 OK\r\n"


def plain(content):
    """With no stated length."""
    return OK + b"\r\n" + content


def measured(content, length=None):
    return OK + b"Content-Length: %d\r\n\r\n" % (len(content) if length is None else length) + content


def chunked(content):
    return OK + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(content), content)


def redirect(status, location):
    return f"HTTP/1.1 {status} Moved\r\nLocation: {location}\r\nContent-Length: 0\r\n\r\n".encode()


class BreakingCentre(DataCentre):
    """Each of `breaks` makes the bytes of one reply from its true content. None leaves one whole."""

    def __init__(self, records, inventory=b""):
        super().__init__(records, inventory)
        self.breaks, self.requests, centre = [], 0, self

        class Handler(self.RequestHandlerClass):
            def do_POST(self):  # noqa: N802
                centre.requests += 1
                if not (spoil := centre.breaks.pop(0) if centre.breaks else None):
                    super().do_POST()
                    return
                content = centre.answer(self.path, self.rfile.read(int(self.headers["Content-Length"])))[2]
                with suppress(OSError):
                    self.wfile.write(spoil(content))

        self.RequestHandlerClass = Handler


class SlowLink(socketserver.ThreadingTCPServer):
    """Relays to a port. What comes back after the first `prompt` bytes is slowed to `rate` bytes a second.

    Only the first `connections` are slowed.
    """

    daemon_threads = True

    def __init__(self, port, rate, prompt=0, connections=10**9):
        self.connections, link = 0, self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                link.connections += 1
                left = prompt if link.connections <= connections else 1 << 40
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
                    threading.Thread(target=self.forward, args=(far,), daemon=True).start()
                    while content := far.recv(min(left, 1 << 16) or max(rate // 20, 1)):
                        self.request.sendall(content)
                        time.sleep(0 if left else len(content) / rate)
                        left = max(left - len(content), 0)

            def forward(self, far):
                with suppress(OSError):
                    while content := self.request.recv(1 << 16):
                        far.sendall(content)
                with suppress(OSError):  # Or a server that is in its TLS handshake would wait for ever.
                    far.shutdown(socket.SHUT_RDWR)

        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server_address[1]}"


def secure(server, folder):
    """Puts a server behind TLS, and returns the file of its certificate."""
    key, certificate = folder / "key.pem", folder / "ca.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=observatory"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    return certificate
