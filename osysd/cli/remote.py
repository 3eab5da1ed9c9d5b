"""A blocking connection to the control port, for `osysd ctl`."""

import io
import json
import queue
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from threading import Event, Thread
from typing import Any, NamedTuple

from cryptography.x509 import load_der_x509_certificate
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address
from twisted.internet.abstract import isIPAddress, isIPv6Address

from osysd.cli.duplex import Duplex

_CONNECT_SECONDS = 10
_GREETING_SECONDS = 10


class Unreachable(Exception):
    pass


class Answer(NamedTuple):
    #: An error code, or None.
    error: str | None
    #: The result, or the error's message.
    body: Any
    text: list[str]


def connect(host: str, port: int, tls: bool, ca: Path | None) -> socket.socket:
    where = host if host.startswith("/") else f"{host}:{port}"
    try:
        if host.startswith("/"):
            connection = socket.socket(socket.AF_UNIX)
            connection.connect(host)
        else:
            connection = socket.create_connection((host, port), _CONNECT_SECONDS)
        if tls or ca:
            connection = _secure(connection, host, ca)
    except (VerificationError, CertificateError):
        raise Unreachable(f"the certificate of {where} is not valid for {host}") from None
    except ssl.SSLError as error:
        raise Unreachable(f"no trusted TLS connection to {where}: {error}") from None
    except OSError as error:
        raise Unreachable(f"cannot reach {where}: {error.strerror or error}. Is osysd running?") from None
    connection.settimeout(None)
    return connection


def _secure(connection: socket.socket, host: str, ca: Path | None) -> socket.socket:
    if ca is not None and not ca.is_file():
        raise Unreachable(f"there is no file {ca}")
    context = ssl.create_default_context(cafile=ca)
    # The chain is checked here; the name below, by the same rules as `osysd.client`.
    context.check_hostname = False
    secured = context.wrap_socket(connection, server_hostname=host)
    certificate = load_der_x509_certificate(secured.getpeercert(binary_form=True) or b"")
    is_address = isIPAddress(host) or isIPv6Address(host)
    (verify_certificate_ip_address if is_address else verify_certificate_hostname)(certificate, host)
    return secured


class Remote:
    def __init__(self, connection: socket.socket, on_stream: Callable[[str, dict[str, Any]], None]) -> None:
        """`on_stream` gets each EVENT, TRACE and CAUGHT_UP line, on a thread of its own."""
        self._connection = Duplex(connection)
        self._on_stream = on_stream
        self._answers: queue.Queue[tuple[str, Answer] | BaseException] = queue.Queue()
        self._tags = count(1)
        self._heard = Event()
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def ask(self, line: str) -> Answer:
        # Tagged, so that the reply to a request given up with Ctrl-C is not taken for the next one's.
        tag = f"@{next(self._tags)}"
        with suppress(OSError):  # The reader tells why.
            self._connection.send_all(f"{tag} {line}\n".encode(errors="replace"))
        while (answer := self._next())[0] not in (tag, ""):
            pass
        return answer[1]

    def wait(self) -> None:
        """Returns only by raising: `Unreachable` when the server hangs up."""
        while True:
            self._next()

    def _next(self) -> tuple[str, Answer]:
        if not self._heard.wait(_GREETING_SECONDS):
            raise Unreachable(f"no greeting in {_GREETING_SECONDS} s; is that the control port?")
        if isinstance(item := self._answers.get(), BaseException):
            self._answers.put(item)
            raise item
        return item

    def _read(self) -> None:
        ending: BaseException = Unreachable("the server closed the connection; does it expect --tls?")
        text: list[str] = []
        try:
            for number, data in enumerate(io.BufferedReader(self._connection)):
                self._heard.set()
                ending = Unreachable("the server closed the connection")
                line = data.decode(errors="replace").rstrip("\r\n")
                tag, _, rest = line.partition(" ") if line.startswith("@") else ("", "", line)
                kind, _, body = rest.partition(" ")
                if line.startswith("  "):
                    text += [line[2:]] * (number > 0)  # The first is the greeting.
                elif kind in ("EVENT", "TRACE", "CAUGHT_UP"):
                    self._on_stream(kind, json.loads(body))
                elif kind in ("OK", "ERR"):
                    code, _, message = body.partition(" ")
                    answer = (
                        Answer(None, json.loads(body), text) if kind == "OK" else Answer(code, message, text)
                    )
                    self._answers.put((tag, answer))
                    text = []
                else:
                    raise ValueError(line)
        except BrokenPipeError as error:
            ending = error
        except ValueError:
            ending = Unreachable("what answers there is not an osysd control port")
        except OSError:
            pass
        self._answers.put(ending)
        self._heard.set()
