"""Ray's own token. Ray reads it, and whether to use one, once in a process; each new Ray needs them read again."""

import contextlib
import importlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...sims.errors import InputError
from .environment import environment

_PROCESS_TOKEN = secrets.token_hex(32)
_VARIABLES = ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH")
_first_read: dict[str, str | None] = {}
"""The variables as they stood for the first Ray, for a Ray that cannot be made to read them again."""


@contextlib.contextmanager
def private_token() -> Iterator[None]:
    """Protect a private Ray with a token. Older Rays would use none, and newer ones write theirs to the home folder."""
    variables = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _PROCESS_TOKEN}
    try:
        with environment(variables):
            read_token("a private Ray")
            yield
    finally:
        _read_again()  # for a caller who goes on to start or join a Ray by itself


def read_token(place: str) -> None:
    """Have Ray take its token and mode from the environment as it is now."""
    now = {name: os.environ.get(name) for name in _VARIABLES}
    if not _first_read:
        _first_read.update(now)
    if not _read_again() and now != _first_read:
        raise InputError(
            f"{place}: this process has used Ray with another token, and this version of Ray cannot change it. Use a "
            "new process, or set RAY_AUTH_MODE=token and the cluster's RAY_AUTH_TOKEN before the first run."
        )
    if _token_is_missing():
        raise InputError(f"{place}: {_token_advice()}")


def check_token_is_accepted(head: str, place: str) -> None:
    """Ray 2.56 would try a refused token for 20 s, and then not say that the token was the cause."""
    from ray.exceptions import AuthenticationError

    try:
        _ray_core().GcsClient(address=head)
    except AuthenticationError:
        raise InputError(f"{place}: {_token_advice()}") from None
    except Exception:
        return  # joining will meet any other trouble too, and name it


def _token_advice() -> str:
    """What this process offers a cluster, and how to match each kind of cluster."""
    if not _sends_token():
        return (
            "the cluster wants a token, and none is sent. Set RAY_AUTH_MODE=token, and put the cluster's token in "
            "RAY_AUTH_TOKEN."
        )
    source = _token_source()
    problem = f"the cluster does not accept the token in {source}" if source else "Ray finds no token here"
    return f"{problem}. Put the cluster's token in RAY_AUTH_TOKEN or, if it has none, set RAY_AUTH_MODE=disabled."


def _ray_core() -> Any:
    """Ray's compiled module. It is private, so each use allows for its having changed."""
    return importlib.import_module("ray._raylet")


def _read_again() -> bool:
    """False if this Ray lacks the private parts that it takes."""
    try:
        _ray_core().Config.initialize("")  # the mode, from the environment
        # Ray ends the whole process if a thread left from the last Ray needs a token and finds none.
        if not _token_is_missing():
            _ray_core().AuthenticationTokenLoader.instance().reset_cache()
    except (ImportError, AttributeError, TypeError):
        return False
    return True


def _sends_token() -> bool:
    try:
        return _ray_core().get_authentication_mode() == _ray_core().AuthenticationMode.TOKEN
    except (ImportError, AttributeError):
        return os.environ.get("RAY_AUTH_MODE", "token").lower() == "token"


def _token_is_missing() -> bool:
    return _sends_token() and _token_source() is None


def _token_source() -> str | None:
    """The first of the places where Ray looks that holds a token."""
    if os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return "RAY_AUTH_TOKEN"
    file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or os.path.expanduser("~/.ray/auth_token"))
    with contextlib.suppress(OSError):
        if file.read_bytes().strip():
            return str(file)
    if os.environ.get("RAY_ENABLE_K8S_TOKEN_AUTH", "").lower() in ("1", "true"):
        return "the Kubernetes service account"
    return None
