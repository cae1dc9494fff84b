"""Finding a head, among sockets of the tests' own."""

import contextlib
import socket
import threading
from types import SimpleNamespace

import psutil
import pytest
from fairbeam import InputError
from fairbeam.orchestrator.distributed.address import find_head
from worlds import SMALL_FLAGS


@pytest.fixture
def dead():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{closed.getsockname()[1]}"


@contextlib.contextmanager
def answering(reply=b"\0\0\0\4\0\0\0\0\0"):
    """A server that greets one caller; by default with HTTP/2's empty SETTINGS frame, as a head does."""

    def greet():
        with server.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=greet, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}"


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """A machine with no Ray but what a test notes in its file, or adds to its processes."""
    processes = []
    (tmp_path / "ray").mkdir()
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.setattr(psutil, "process_iter", lambda _: processes)

    def run_node(head):
        processes.append(SimpleNamespace(info={"cmdline": ["/ray/raylet", f"--gcs-address={head}"]}))

    return SimpleNamespace(note=tmp_path / "ray/ray_current_cluster", run_node=run_node)


def test_a_dead_or_wrong_address_gets_a_message(dead, cli):
    with answering(b"HTTP/1.1 400 Bad Request\r\n") as web:
        for address, message in ((dead, "no Ray head"), (f"ray://{dead}", "not HOST:PORT"), (web, "another program")):
            result = cli("run", *SMALL_FLAGS, "--address", address)
            assert result.code == 2 and message in result.err


def test_auto_names_a_dead_or_wrong_ray_address(dead, cli, monkeypatch):
    # Given "local", Ray would start itself with no guard.
    for address, message in ((dead, "no Ray head answers"), ("local", "not HOST:PORT")):
        monkeypatch.setenv("RAY_ADDRESS", address)
        result = cli("run", *SMALL_FLAGS, "--address", "auto")
        assert result.code == 2 and f'RAY_ADDRESS="{address}"' in result.err and message in result.err


def test_auto_names_whatever_else_is_stale(dead, machine):
    with pytest.raises(InputError, match="no Ray runs on this machine"):
        find_head("auto")
    machine.run_node(dead)
    with pytest.raises(InputError, match=f'A running Ray node names "{dead}", where no Ray head answers'):
        find_head("auto")
    for noted in (dead, "\0 rubbish"):
        machine.note.write_text(noted)
        with pytest.raises(InputError, match=r"ray_current_cluster names .* where no Ray head answers"):
            find_head("auto")


def test_auto_takes_the_noted_head_or_else_the_only_one_that_runs(dead, machine):
    with answering() as noted, answering() as running:
        machine.run_node(running)
        machine.note.write_text(noted)
        assert find_head("auto") == noted
        machine.note.write_text(dead)
        assert find_head("auto") == running


def test_auto_does_not_guess_between_two_heads(machine):
    with answering() as one, answering() as other, pytest.raises(InputError, match="several Rays"):
        machine.run_node(one)
        machine.run_node(other)
        find_head("auto")
