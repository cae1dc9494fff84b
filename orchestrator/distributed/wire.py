"""The driver's own socket to each actor of a private Ray, for the steps of the virtual clock.

A call through Ray costs some 3 ms of processor time, which is more than most steps do. The sockets carry pickles, so
they must lie in a folder that no other user can enter.
"""

import contextlib
import pickle
import socket
import threading
import time
import traceback
from collections.abc import Callable

from ...sims.errors import InputError, RunError


class Dead(Exception):
    """The actor has gone, or has not answered in time."""


def attend(path: str, answer: Callable[[bytes], bytes]) -> None:
    """The actor's end. It answers one driver, on a thread of its own."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(path)
    listener.listen()
    threading.Thread(target=_keep_answering, args=(listener, answer), daemon=True).start()


def _keep_answering(listener: socket.socket, answer: Callable[[bytes], bytes]) -> None:
    with listener:
        driver, _ = listener.accept()
    with driver, driver.makefile("rb") as requests, contextlib.suppress(OSError, EOFError):
        while True:
            request = pickle.load(requests)
            try:
                reply = answer(request)
            except (InputError, RunError) as error:
                reply = error
            except Exception:
                reply = RuntimeError(f"an actor failed:\n{traceback.format_exc()}")
            driver.sendall(pickle.dumps(reply))


class Wire:
    """The driver's end. Deadlines are by `time.monotonic()`."""

    def __init__(self, path: str) -> None:
        self.path, self._connected = path, False
        self._socket = socket.socket(socket.AF_UNIX)
        self._replies = self._socket.makefile("rb")

    def send(self, request: bytes, deadline: float) -> None:
        """If this fails, so does the next `receive`."""
        try:
            self._allow(deadline)
            if not self._connected:
                self._socket.connect(self.path)
                self._connected = True
            self._socket.sendall(pickle.dumps(request))
        except OSError:
            self.close()

    def receive(self, deadline: float) -> bytes | Exception:
        """The answer, or what the actor raised."""
        try:
            self._allow(deadline)
            return pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise Dead from None

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def _allow(self, deadline: float) -> None:
        """A frozen actor that has used up the time must not take the others down with it."""
        self._socket.settimeout(max(deadline - time.monotonic(), 1))
