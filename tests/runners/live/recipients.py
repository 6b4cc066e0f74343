"""Mail and chat servers on loopback that refuse some of what they are sent."""

import email
import email.policy
import json
import socketserver
import threading
from collections import defaultdict

from tests.runners.live.rig import Webhook


class MailServer(socketserver.ThreadingTCPServer):
    """Keeps the mails of each address, and refuses the addresses in `unknown` once `may_refuse` is set."""

    daemon_threads = True

    def __init__(self, *unknown):
        self.unknown, self.mailboxes, self.refusals, server = set(unknown), defaultdict(list), 0, self
        self.may_refuse = threading.Event()
        self.may_refuse.set()

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                self.wfile.write(b"220 ready\r\n")
                self.envelope = []
                for line in self.rfile:
                    self.wfile.write(self.answer(line[:4].upper(), line.decode()) + b"\r\n")

            def answer(self, verb, line):
                if verb == b"RCPT":
                    if (address := line.partition("<")[2].partition(">")[0]) in server.unknown:
                        server.may_refuse.wait(60)
                        server.refusals += 1
                        return b"550 no such user " + address.encode()
                    self.envelope.append(address)
                elif verb == b"DATA":
                    self.wfile.write(b"354 go on\r\n")
                    content = b"".join(iter(lambda: self.rfile.readline() or b".\r\n", b".\r\n"))
                    for address in self.envelope:
                        server.mailboxes[address].append(email.message_from_bytes(content, policy=email.policy.default))
                    self.envelope = []
                return b"221 bye" if verb == b"QUIT" else b"250 ok"

        super().__init__(("127.0.0.1", 0), Handler)

    def url(self, recipients):
        return f"mailto://127.0.0.1:{self.server_address[1]}?from=daemon@example.org&format=text&{recipients}"

    def subjects(self, address):
        return [mail["Subject"] for mail in self.mailboxes[address]]


class ChoosyWebhook(Webhook):
    """Refuses each post of which `refuses` is true. It also passes for Mattermost, which takes 4,000 characters."""

    def __init__(self, refuses):
        super().__init__()
        self.refuses, self.refused = refuses, []
        self.chat_url = f"mmost://127.0.0.1:{self.server_port}/s3cr3t?image=no"

    def answer(self, path, body):
        if self.refuses(post := json.loads(body)):
            self.refused.append(post)
            return 400, {}, b"s3cr3t"
        return super().answer(path, body)

    def titles(self):
        return [post["title"] for post in self.received]
