"""What Ray runs to start a worker; see `warm_start.py`. It imports next to nothing, or it would save no time."""

import marshal
import os
import socket
import sys

PARENT, SCRIPT = "FAIRBEAM_WARM_PARENT", "FAIRBEAM_WORKER_SCRIPT"
"""The variables that name the warm process's socket, and Ray's own script for a worker."""
STREAMS = (0, 1, 2)
STARTED = b"+"


def _is_copied(words: list[str]) -> bool:
    try:
        with socket.socket(socket.AF_UNIX) as parent:
            parent.connect(os.environ[PARENT])
            socket.send_fds(parent, [b" "], STREAMS)
            parent.sendall(marshal.dumps((words, dict(os.environ), os.getcwd())))
            parent.shutdown(socket.SHUT_WR)
            return parent.recv(1) == STARTED
    except OSError:
        return False


if __name__ == "__main__":
    line = [os.environ[SCRIPT], *sys.argv[1:]]
    if not _is_copied(line):
        os.execv(sys.executable, [sys.executable, *line])
