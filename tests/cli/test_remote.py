"""The connection of `osysd ctl`, which one thread reads while another writes."""

import socket
import threading
from contextlib import closing

from osysd.cli.remote import Remote


class Watched(socket.socket):
    """Notes the most threads that were in it at once. OpenSSL allows only one."""

    inside = most = 0

    def _watch(self, work, *arguments):
        self.inside += 1
        self.most = max(self.most, self.inside)
        self.was_entered.set()
        try:
            return work(*arguments)
        finally:
            self.inside -= 1

    def recv_into(self, *arguments):
        return self._watch(super().recv_into, *arguments)

    def send(self, *arguments):
        return self._watch(super().send, *arguments)

    def sendall(self, *arguments):
        return self._watch(super().sendall, *arguments)


def test_a_long_request_is_sent_whole_and_never_while_the_socket_is_being_read():
    ours, theirs = socket.socketpair()

    def answer():
        with theirs, theirs.makefile("rb") as lines:
            theirs.sendall(b'@1 OK {"length": %d}\n' % len(lines.readline()))

    with closing(Watched(fileno=ours.detach())) as connection:
        connection.was_entered = threading.Event()
        remote = Remote(connection, print)
        assert connection.was_entered.wait(30)
        threading.Thread(target=answer, daemon=True).start()
        assert remote.ask("x" * 2_000_000).body == {"length": 2_000_004}
        assert connection.most == 1
