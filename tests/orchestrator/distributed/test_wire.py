import threading
import time

import pytest
from fairbeam import InputError
from fairbeam.orchestrator.distributed.wire import Dead, Wire, attend


@pytest.fixture
def wire(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    wire = Wire("actor")
    yield wire
    wire.close()


def ask(wire, request, within_s=30):
    deadline = time.monotonic() + within_s
    wire.send(request, deadline)
    return wire.receive(deadline)


def test_answers_and_errors_come_back_in_order(wire):
    def answer(request):
        if request == b"bad":
            raise InputError("policy mine: it is wrong.")
        return request[::-1] if request else 1 / 0

    attend(wire.path, answer)
    long = bytes(range(256)) * 20_000
    assert ask(wire, long) == long[::-1]
    told, unforeseen = ask(wire, b"bad"), ask(wire, b"")
    assert isinstance(told, InputError) and str(told) == "policy mine: it is wrong."
    assert "ZeroDivisionError" in str(unforeseen) and "in answer" in str(unforeseen)
    assert ask(wire, b"ab") == b"ba"


def test_an_actor_that_is_not_there_is_dead(wire):
    with pytest.raises(Dead):
        ask(wire, b"a")


def test_an_actor_that_does_not_answer_in_time_is_dead(wire):
    released = threading.Event()
    attend(wire.path, lambda request: released.wait() and request)
    with pytest.raises(Dead):
        ask(wire, b"a", within_s=0)
    released.set()
