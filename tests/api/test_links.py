"""Socket options on real sockets, and the reading of PEM files."""

import socket
import struct
from types import SimpleNamespace

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from twisted.internet.task import Clock

from osysd.core.sockets import tune
from osysd.core.tls import problem_with


@pytest.mark.parametrize(
    ("probes", "backoff", "unacknowledged", "silent_ms", "limit"),
    [
        pytest.param(0, 0, 0, 0, 25_000, id="idle"),
        pytest.param(0, 9, 0, 100_000, 0, id="not reading, but answering"),
        pytest.param(2, 9, 0, 100_000, 25_000, id="not reading, then gone"),
        pytest.param(0, 6, 1, 15_000, 25_000, id="gone with data on its way"),
    ],
)
def test_only_a_silent_peer_is_timed_out(probes, backoff, unacknowledged, silent_ms, limit):
    class Socket(socket.socket):
        def getsockopt(self, level, option, *size):
            if size:
                return struct.pack("=3xBB19xI28xI", probes, backoff, unacknowledged, silent_ms)
            return super().getsockopt(level, option)

    clock = Clock()
    with Socket() as handle:
        tune(SimpleNamespace(getHandle=lambda: handle, reactor=clock))
        assert handle.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE) == 1
        assert handle.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 25_000
        clock.advance(5)
        assert handle.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == limit
    clock.advance(5)
    assert not clock.getDelayedCalls()


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        (("cert", "key"), None),
        (("both", None), None),
        ((None, "both"), None),
        ((None, None), None),
        (("cert", "other"), "the key in other does not match the first certificate in cert"),
        (("cert", "locked"), "the key in locked is encrypted: save it without a passphrase"),
        (("cert", None), "cert holds no PEM private key"),
        (("key", "cert"), "key holds no PEM certificate"),
        (("cert", "key", "absent"), "cannot read absent: No such file or directory"),
    ],
)
def test_a_problem_with_pem_files_is_named(tmp_path, monkeypatch, files, problem):
    monkeypatch.chdir(tmp_path)
    authority = trustme.CA()
    issued = authority.issue_cert("localhost")
    issued.cert_chain_pems[0].write_to_path("cert")
    issued.private_key_pem.write_to_path("key")
    issued.private_key_and_cert_chain_pem.write_to_path("both")
    authority.private_key_pem.write_to_path("other")
    locked = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"secret"),
    )
    (tmp_path / "locked").write_bytes(locked)
    assert problem_with(*files) == problem
