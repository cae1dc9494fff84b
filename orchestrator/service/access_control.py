"""Who may talk to the service, and how much."""

import contextlib
import ipaddress
import os
import re
import secrets
import socket
import ssl
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...sims.errors import InputError, quote
from ..distributed.certificates import issue_identity, names_in
from ..distributed.transport import Identity, host_and_port, same_token
from .authority import kept_authority

MAX_REQUEST_BYTES = 256 * 2**10
MAX_FOLLOWERS = 64
TOKEN_VARIABLE = "FAIRBEAM_TOKEN"
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Listening:
    """Where the service listens, as the user asked."""

    host: str = "127.0.0.1"
    grpc_port: int = 0
    http_port: int = 0
    names: Sequence[str] = ()
    """Further host names by which clients reach it."""
    certificate: Path | None = None
    key: Path | None = None


class _Bucket:
    def __init__(self, each_second: float, most: float) -> None:
        self._rate, self._most, self._left, self._filled = each_second, most, most, time.monotonic()

    def take(self) -> bool:
        now = time.monotonic()
        self._left, self._filled = min(self._left + (now - self._filled) * self._rate, self._most), now
        if self._left < 1:
            return False
        self._left -= 1
        return True


class AccessControl:
    def __init__(self, listening: Listening) -> None:
        self.listening, self.token = listening, _token()
        self.ip = _resolve(listening.host)
        self.identity = _read_identity(listening.certificate, listening.key)
        everywhere = ipaddress.ip_address(self.ip).is_unspecified
        self.local_ip = ("::1" if ":" in self.ip else "127.0.0.1") if everywhere else self.ip
        """Where a client on this machine finds it."""
        own = [socket.gethostname()] if everywhere else [listening.host]
        self.names = [*_LOOPBACK_NAMES, self.local_ip, *(name.lower() for name in (*own, *map(_name, listening.names)))]
        self.trusted: bytes | None = None
        """The certificate that clients pin, if there is TLS."""
        if self.identity is not None:
            self.trusted = self.identity.certificate
            self.names += names_in(self.identity.certificate)
        elif not ipaddress.ip_address(self.ip).is_loopback:  # the token must not cross a network in the clear
            authority = kept_authority()
            self.identity, self.trusted = issue_identity(authority, dict.fromkeys(self.names)), authority.certificate
        self._buckets = {"change": _Bucket(5, 50), "read": _Bucket(100, 300)}
        self.refused = Counter[str]()

    def check_ports(self) -> None:
        """So that one that is taken shows before Ray has started."""
        family = socket.AF_INET6 if ":" in self.ip else socket.AF_INET
        with contextlib.ExitStack() as stack:
            for flag, port in (("--grpc-port", self.listening.grpc_port), ("--http-port", self.listening.http_port)):
                try:
                    stack.enter_context(socket.create_server((self.ip, port), family=family))
                except OSError:
                    raise self.cannot_listen(flag, port) from None

    def cannot_listen(self, flag: str, port: int) -> InputError:
        return InputError(f"{flag}: nothing can listen on {host_and_port(self.ip, port)}. Choose another, or --host.")

    def admits(self, authorization: str | bytes) -> bool:
        scheme, _, token = authorization.partition(" ") if isinstance(authorization, str) else ("", "", "")
        return self._counted("token", scheme.lower() == "bearer" and same_token(token, self.token))

    def is_ours(self, host: str) -> bool:
        """Whether a Host header names this service. Any port will do, since a tunnel or a proxy may change it."""
        match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::\d{1,5})?", host.lower())
        return self._counted("host", match is not None and (match[1] or match[2]) in self.names)

    def is_same_origin(self, origin: str | None, host: str) -> bool:
        return self._counted(
            "origin", origin is None or origin.lower() in (f"{s}://{host.lower()}" for s in ("http", "https"))
        )

    def has_room(self, kind: str) -> bool:
        """Only those who have the token count, so that nobody else can use the allowance up."""
        return self._counted("rate", self._buckets[kind].take())

    def _counted(self, reason: str, allowed: bool) -> bool:
        self.refused[reason] += not allowed
        return allowed

    def tls(self) -> ssl.SSLContext | None:
        return None if self.identity is None else _context(self.identity)


def _token() -> str:
    token = os.environ.get(TOKEN_VARIABLE)
    if token is not None and not re.fullmatch(r"[\w.~+/=-]{16,256}", token, re.ASCII):
        raise InputError(f"{TOKEN_VARIABLE}: give it 16 to 256 letters and digits, or unset it for a random token.")
    return token or secrets.token_urlsafe(32)


def _name(name: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", name, re.ASCII):
        raise InputError(f"--allow-host: {quote(name)} is not a host name. Give it with no scheme and no port.")
    return name


def _resolve(host: str) -> str:
    try:
        return str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    except (OSError, UnicodeError):
        raise InputError(f"--host: {quote(host)} is not an address. Use one of this machine's, or 0.0.0.0.") from None


def _read_identity(certificate: Path | None, key: Path | None) -> Identity | None:
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise InputError("--cert and --key go together. Give both, as PEM files.")
    identity = Identity(certificate.read_bytes(), key.read_bytes())
    try:
        _context(identity)
        names = names_in(identity.certificate)
    except (ssl.SSLError, ValueError):
        raise InputError(
            f"--cert {certificate}, --key {key}: they are not a certificate and its key. Give both as PEM, with no "
            "passphrase."
        ) from None
    if not names:
        raise InputError(f"--cert {certificate}: it names no host. Make one with a subjectAltName.")
    return identity


def _context(identity: Identity) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    with tempfile.TemporaryDirectory() as private:  # Python reads a key from a file only
        path = Path(private, "identity.pem")
        path.write_bytes(identity.key + b"\n" + identity.certificate)
        context.load_cert_chain(path, password="")
    return context
