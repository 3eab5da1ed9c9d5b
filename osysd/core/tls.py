"""Reads keys and certificates. As a client, Twisted checks the server's name with service-identity."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from OpenSSL import crypto
from twisted.internet import ssl
from twisted.python.filepath import FilePath

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


def client_options(host: str, ca: str | Path | None) -> Any:
    """Trusts the certificates in the PEM file `ca`, or else the system's."""
    if ca is None:
        return ssl.optionsForClientTLS(host)
    certificates = [ssl.Certificate.loadPEM(pem) for pem in _CERTIFICATE.findall(Path(ca).read_bytes())]
    if not certificates:
        raise ValueError(f"{ca} holds no PEM certificate")
    return ssl.optionsForClientTLS(host, trustRoot=ssl.trustRootFromCertificates(certificates))


def server_options(options: Mapping[str, str]) -> Any:
    """From an `ssl:` endpoint's options. Twisted's own reading sends only the first of `certKey`."""
    key, certificates = identity(options.get("certKey"), options["privateKey"], options.get("extraCertChain"))
    leaf, *chain = map(crypto.X509.from_cryptography, certificates)
    parameters: Any = ssl.DiffieHellmanParameters
    return ssl.CertificateOptions(
        privateKey=crypto.PKey.from_cryptography_key(cast(Any, key)),
        certificate=leaf,
        extraCertChain=chain,
        dhParameters=parameters.fromFile(FilePath(path)) if (path := options.get("dhParameters")) else None,
    )


def problem_with(certificate: str | None, key: str | None, chain: str | None = None) -> str | None:
    """Why these PEM files can't prove who we are, if they can't. One file may hold certificate and key."""
    try:
        if certificate or key:
            identity(certificate, key, chain)
    except ValueError as error:
        return str(error)
    return None


def identity(
    certificate: str | None, key: str | None, chain: str | None = None
) -> tuple[PrivateKeyTypes, list[x509.Certificate]]:
    """The key, and its certificate followed by those that vouch for it."""
    certificate, key = certificate or key or "", key or certificate or ""
    certificates = _certificates(certificate) + (_certificates(chain) if chain else [])
    pem = _read(key)
    try:
        private = load_pem_private_key(pem, None)
    except TypeError:
        raise ValueError(f"the key in {key} is encrypted: save it without a passphrase") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError(f"{key} holds no PEM private key") from None
    if certificates[0].public_key() != private.public_key():
        raise ValueError(f"the key in {key} does not match the first certificate in {certificate}")
    return private, list(dict.fromkeys(certificates))


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def _certificates(path: str) -> list[x509.Certificate]:
    blocks = _CERTIFICATE.findall(_read(path))
    if not blocks:
        raise ValueError(f"{path} holds no PEM certificate")
    try:
        return [x509.load_pem_x509_certificate(block) for block in blocks]
    except ValueError:
        raise ValueError(f"{path} holds a damaged certificate") from None
