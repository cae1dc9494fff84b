"""The door that guards an agent, over real gRPC."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from fairbeam.orchestrator.distributed import probes, transport
from fairbeam.orchestrator.distributed.certificates import make_identity
from fairbeam.orchestrator.distributed.transport import AGENTS_NAME, Exchange, Identity, Membership
from fairbeam.orchestrator.engine.host import Host
from fairbeam.proto.messages import Message
from mailbox_calls import RANGES, Code, assert_all_refused, knock, request


def test_the_door_refuses_bad_calls_and_then_admits_a_good_one():
    host = Host(None)
    host.house([8])
    with contextlib.closing(Exchange("127.0.0.1", None)) as exchange:
        exchange.begin(Membership(None, RANGES, "secret", 5), host.receive)
        exchange.direct({8: exchange.address, -1: exchange.address})
        assert_all_refused(exchange.address, 8, "secret")
        assert host._mailboxes[8] == []
        assert knock(exchange.address, request(8), "secret") == Code.OK
        assert host._mailboxes[8][0].body["frames"].tolist() == [7, 9]


@pytest.mark.parametrize("sender", ["member", "wrong token", "no TLS", "other run", "no key of the run"])
def test_only_a_holder_of_the_runs_certificate_and_token_gets_a_message_in(sender):
    ours, other, received = make_identity([AGENTS_NAME]), make_identity([AGENTS_NAME]), []
    identity = {"no TLS": None, "other run": other}.get(sender, ours)
    with (
        contextlib.closing(Exchange("127.0.0.1", ours)) as far,
        contextlib.closing(Exchange("127.0.0.1", identity)) as near,
    ):
        if sender == "no key of the run":  # it trusts the server, and shows a certificate of its own
            near._identity = Identity(other.certificate + ours.certificate, other.key)
        far.begin(Membership(None, RANGES, "secret", 5), lambda messages: received.extend(messages) or True)
        near.begin(Membership(None, RANGES, "guess" if sender == "wrong token" else "secret", 1), lambda _: False)
        for exchange in (near, far):
            exchange.direct({7: near.address, 8: far.address})
        unreached = near.send_and_wait([Message("ask", 1, 7, 8, 0, 1, 6.0, 7.0, {})])
        far.catch_up(near.take_told() and {near.address: 1})
    assert (unreached, len(received)) == ((set(), 1) if sender == "member" else ({8}, 0))


def test_mail_from_the_actor_that_an_agent_has_left_is_dropped_until_it_lives_there_again():
    received = []
    with contextlib.ExitStack() as stack:
        old, new, far = (stack.enter_context(contextlib.closing(Exchange("127.0.0.1", None))) for _ in range(3))
        for exchange in (old, new, far):
            exchange.begin(Membership(None, RANGES, "secret", 60), lambda messages: received.extend(messages) or True)
            exchange.direct({7: old.address, 8: far.address})
        for count, home in enumerate((new, old), 1):
            far.direct({7: home.address, 8: far.address})
            for serial, sender in enumerate((old, new)):
                sender.send_and_wait([Message("ask", 1, 7, 8, 0, serial, 6.0, 7.0, {})])
            far.catch_up({old.address: count, new.address: count})
    assert [message.serial for message in received] == [1, 0]


@pytest.mark.parametrize("waiting", ["to send", "for mail"])
def test_an_actor_waits_for_a_frozen_peer_but_not_for_one_that_is_gone(waiting, monkeypatch):
    """Without the probes, gRPC takes 40 s to give up a stream, and mail is awaited for the run's timeout."""
    monkeypatch.setattr(probes, "_ACTORS_PATIENCE_S", 0.1)
    monkeypatch.setattr(probes, "_EVERY_S", 0.05)
    monkeypatch.setattr(transport, "POLL_S", 0.05)
    with contextlib.closing(Exchange("127.0.0.1", None)) as near, ThreadPoolExecutor() as threads:
        near.begin(Membership(None, RANGES, "secret", 30), lambda _: False)
        with socket.create_server(("127.0.0.1", 0)) as frozen:
            address = f"127.0.0.1:{frozen.getsockname()[1]}"
            near.direct({7: near.address, 8: address})
            if waiting == "to send":
                outcome = threads.submit(near.send_and_wait, [Message("ask", 1, 7, 8, 0, 1, 6.0, 7.0, {})])
            else:
                outcome = threads.submit(near.catch_up, {address: 1})
            silent, _ = frozen.accept()  # it stays open, as a connection to a lost host does
            with pytest.raises(TimeoutError):
                outcome.result(0.5)
        with silent:
            assert outcome.result(15) == ({8} if waiting == "to send" else None)
