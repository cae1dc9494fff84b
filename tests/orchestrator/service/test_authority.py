"""What a client pins, from one start to the next."""

import contextlib
import os
import ssl
from datetime import timedelta

import pytest
from fairbeam.orchestrator.distributed.certificates import make_authority
from fairbeam.orchestrator.service.access_control import AccessControl, Listening


@pytest.fixture(autouse=True)
def secret(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state/fairbeam/authority.key"


def start(*names):
    return AccessControl(Listening("0.0.0.0", names=names))


def shake_hands(access, pinned, name):
    """In memory, and as strictly as Python 3.13 does by default."""
    trust, up, down = ssl.create_default_context(cadata=pinned.decode()), ssl.MemoryBIO(), ssl.MemoryBIO()
    trust.verify_flags |= ssl.VERIFY_X509_STRICT
    client, server = trust.wrap_bio(down, up, server_hostname=name), access.tls().wrap_bio(up, down, server_side=True)
    for side in (client, server):
        with contextlib.suppress(ssl.SSLWantReadError):
            side.do_handshake()
    client.do_handshake()


def test_the_pin_outlasts_a_change_of_address_and_only_its_owner_can_read_the_key(secret, caplog):
    first = start("10.0.0.1")
    assert secret.stat().st_mode & 0o777 == 0o600
    secret.chmod(0o660)
    second = start("10.0.0.2")
    shake_hands(second, first.trusted, "10.0.0.2")
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(second, first.trusted, "10.0.0.1")
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(second, make_authority().certificate, "10.0.0.2")
    assert secret.stat().st_mode & 0o777 == 0o600 and not caplog.text
    assert secret.with_suffix(".crt").read_bytes() == first.trusted and b"PRIVATE" not in first.trusted


@pytest.mark.parametrize("fault", ["ending", "cut", "mismatched"])
def test_an_authority_that_will_not_do_is_replaced_with_a_warning(fault, secret, caplog):
    old = make_authority(timedelta(days=300 if fault == "ending" else 3000))
    secret.parent.mkdir(parents=True)
    secret.write_bytes(old.certificate + {"ending": old.key, "cut": old.key[:50]}.get(fault, make_authority().key))
    new = start().trusted
    shake_hands(start(), new, "localhost")
    assert new != old.certificate and caplog.text.count("is replaced") == 1


def test_another_users_key_is_neither_used_nor_replaced(secret, monkeypatch, caplog):
    theirs = start().trusted
    monkeypatch.setattr(os, "geteuid", lambda: secret.stat().st_uid + 1)
    assert start().trusted != theirs and secret.read_bytes().startswith(theirs) and "another user" in caplog.text


def test_with_nowhere_to_keep_it_the_service_starts_and_says_so(secret, caplog):
    secret.parents[1].write_text("a file")
    access = start()
    shake_hands(access, access.trusted, "localhost")
    assert "this start only" in caplog.text


def test_nothing_is_kept_on_loopback(secret):
    assert AccessControl(Listening()).trusted is None and not secret.parent.exists()
