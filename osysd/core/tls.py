"""The client's side of TLS. Twisted checks the server's name with service-identity."""

import re
from pathlib import Path
from typing import Any

from twisted.internet import ssl

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


def client_options(host: str, ca: str | Path | None) -> Any:
    """Trusts the certificates in the PEM file `ca`, or else the system's."""
    if ca is None:
        return ssl.optionsForClientTLS(host)
    certificates = [ssl.Certificate.loadPEM(pem) for pem in _CERTIFICATE.findall(Path(ca).read_bytes())]
    if not certificates:
        raise ValueError(f"{ca} holds no PEM certificate")
    return ssl.optionsForClientTLS(host, trustRoot=ssl.trustRootFromCertificates(certificates))
