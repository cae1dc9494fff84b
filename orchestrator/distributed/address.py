"""Finding the head that --address means, and seeing that it answers: Ray would try a dead one for minutes."""

import os
import socket
import sys
from pathlib import Path

import psutil

from ...sims.errors import InputError, quote

_OR_RUN_HERE = "or leave --address out to run on this machine."


def find_head(address: str) -> str:
    """HOST:PORT of a head that answers. "auto" looks where Ray would."""
    if address != "auto":
        return _checked(address, f"--address {quote(address)}", "Give the head's address, such as head:6379, or auto")
    named = os.environ.get("RAY_ADDRESS", "")
    if named not in ("", "auto"):
        place = f"--address auto follows RAY_ADDRESS={quote(named)}"
        return _checked(named, place, "Set RAY_ADDRESS to the head's address, such as head:6379, or unset it")
    return _head_of_this_machine()


def is_loopback(address: str) -> bool:
    return address.rpartition(":")[0] in ("localhost", "127.0.0.1", "[::1]")


def _checked(address: str, place: str, cure: str) -> str:
    if not _is_host_and_port(address):
        raise InputError(f"{place}: that is not HOST:PORT. {cure}, and run fairbeam on a node of the cluster.")
    if reason := _why_silent(address):
        raise InputError(f"{place}: no Ray head answers ({reason}). {cure}; start a head; {_OR_RUN_HERE}")
    return address


def _head_of_this_machine() -> str:
    """The head that the last `ray start` noted, or else the one that the running nodes belong to."""
    stale = []
    note = _ray_folder() / "ray_current_cluster"
    if noted := _noted_head(note):
        if not (reason := _why_silent(noted)):
            return noted
        stale.append(f"{note} names {quote(noted)}, where no Ray head answers ({reason}).")
    live = []
    for address in sorted(_heads_of_running_nodes() - {noted}):
        if reason := _why_silent(address):
            stale.append(f"A running Ray node names {quote(address)}, where no Ray head answers ({reason}).")
        else:
            live.append(address)
    if len(live) > 1:
        raise InputError(f"--address auto: several Rays run here ({', '.join(live)}). Give --address one of them.")
    if not live:
        found = " ".join(stale) or "no Ray runs on this machine."
        raise InputError(f"--address auto: {found} Start one with `ray start`, give HOST:PORT, {_OR_RUN_HERE}")
    return live[0]


def _ray_folder() -> Path:
    usual = os.environ.get("TMPDIR", "/tmp") if sys.platform == "linux" else "/tmp"
    return Path(os.environ.get("RAY_TMPDIR", usual), "ray")


def _noted_head(note: Path) -> str:
    try:
        return note.read_text(errors="replace").strip()
    except OSError:
        return ""


def _heads_of_running_nodes() -> set[str]:
    heads = set()
    for process in psutil.process_iter(["cmdline"]):
        words = " ".join(process.info["cmdline"] or ()).split()
        if any(os.path.basename(word) == "raylet" for word in words[:2]):
            heads |= {word.partition("=")[2] for word in words if word.startswith("--gcs-address=")}
    return heads


def _is_host_and_port(address: str) -> bool:
    host, _, port = address.rpartition(":")
    return bool(host) and "//" not in host and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65536


def _why_silent(address: str) -> str | None:
    """None if a head answers there."""
    if not _is_host_and_port(address):
        return "that is not HOST:PORT"
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=3) as connection:
            # Ray's head speaks HTTP/2: it answers the greeting with a SETTINGS frame.
            connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0")
            if connection.recv(9)[3:4] != b"\4" and os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false"):
                return "another program listens there"
    except (OSError, UnicodeError) as error:
        return str(getattr(error, "strerror", None) or error)
    return None
