"""service.json, by which clients find a running service and get in."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import quote as escaped

from ...sims.errors import InputError, quote

SERVICE_INFO = "service.json"


@dataclass(frozen=True)
class ServiceInfo:
    grpc: str
    http: str
    token: str = field(repr=False)
    pid: int | None = None
    certificate: str | None = None
    """What a client trusts, as PEM, if the service uses TLS: its own certificate, or that of its issuer."""
    server_name: str | None = None
    """A name that the service's own certificate is for."""

    def page(self, with_token: bool = True) -> str:
        query = f"?token={escaped(self.token, safe='')}" if with_token else ""
        return f"{'https' if self.certificate else 'http'}://{self.http}/{query}"

    def write(self, path: Path) -> None:
        """Nobody else can read it at any moment."""
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
            json.dump({name: value for name, value in asdict(self).items() if value is not None}, file, indent=2)


def read_service_info(place: Path) -> ServiceInfo:
    """From a service's folder, or from a copy of the file."""
    path = place if place.is_file() else place / SERVICE_INFO
    if not path.is_file():
        raise InputError(f"{place}: no service runs here, or it is still starting. Give the --out of fairbeam serve.")
    try:
        content = json.loads(path.read_bytes())
        info = ServiceInfo(**{name: content[name] for name in ServiceInfo.__annotations__ if name in content})
        if not all(isinstance(text, str) and text.isascii() for text in (info.grpc, info.http, info.token)):
            raise TypeError("grpc, http and token must be text")
        if not all(isinstance(text, str | None) for text in (info.certificate, info.server_name)):
            raise TypeError("certificate and server_name must be text")
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: this is not a service's {SERVICE_INFO} ({quote(error)}). Copy it again.") from None
    return info
