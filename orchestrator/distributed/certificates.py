"""Certificates that fairbeam makes itself, and that only its own agents and clients trust."""

import ipaddress
import secrets
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from .transport import Identity

_Key = ec.EllipticCurvePrivateKey
_LIFE = timedelta(days=3650)
_SUBJECT = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "fairbeam")])


def make_identity(names: Iterable[str]) -> Identity:
    """A self-signed certificate for some host names or addresses, good for a server and for a client."""
    key = ec.generate_private_key(ec.SECP256R1())
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    draft = _for_hosts(_draft(_SUBJECT, _SUBJECT, key, datetime.now(UTC) + _LIFE), names, uses)
    return _as_pem(draft.sign(key, hashes.SHA256()), key)


def make_authority(life: timedelta = _LIFE) -> Identity:
    """A self-signed certificate that vouches for those of `issue_identity`, and for no further authority."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"fairbeam authority {secrets.token_hex(4)}")])
    signs_certificates = x509.KeyUsage(
        digital_signature=False,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    draft = (
        _draft(subject, subject, key, datetime.now(UTC) + life)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(signs_certificates, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )
    return _as_pem(draft.sign(key, hashes.SHA256()), key)


def issue_identity(authority: Identity, names: Iterable[str]) -> Identity:
    """A server's certificate for some host names or addresses, with a new key. It ends when the authority does."""
    (issuer, signer), key = _from_pem(authority), ec.generate_private_key(ec.SECP256R1())
    draft = _draft(_SUBJECT, issuer.subject, key, issuer.not_valid_after_utc).add_extension(
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
    )
    return _as_pem(_for_hosts(draft, names, [ExtendedKeyUsageOID.SERVER_AUTH]).sign(signer, hashes.SHA256()), key)


def expiry_of(authority: Identity) -> datetime:
    """It raises `ValueError` unless it is given a certificate and its key."""
    return _from_pem(authority)[0].not_valid_after_utc


def names_in(certificate: bytes) -> list[str]:
    """The hosts that the first certificate of a chain is for. It raises `ValueError` if there is no certificate."""
    extensions = x509.load_pem_x509_certificate(certificate).extensions
    lists = [own.value for own in extensions if isinstance(own.value, x509.SubjectAlternativeName)]
    return [str(name.value) for names in lists for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]


def _alternative_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def _draft(subject: x509.Name, issuer: x509.Name, key: _Key, until: datetime) -> x509.CertificateBuilder:
    since = datetime.now(UTC) - timedelta(days=1)  # the nodes' clocks may differ
    draft = x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
    return draft.not_valid_before(since).not_valid_after(until)


def _for_hosts(
    draft: x509.CertificateBuilder, names: Iterable[str], uses: list[x509.ObjectIdentifier]
) -> x509.CertificateBuilder:
    draft = draft.add_extension(x509.SubjectAlternativeName(map(_alternative_name, names)), critical=False)
    return draft.add_extension(x509.ExtendedKeyUsage(uses), critical=False)


def _as_pem(certificate: x509.Certificate, key: _Key) -> Identity:
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(certificate.public_bytes(pem), secret)


def _from_pem(identity: Identity) -> tuple[x509.Certificate, _Key]:
    certificate = x509.load_pem_x509_certificate(identity.certificate)
    try:
        key = serialization.load_pem_private_key(identity.key, None)
    except TypeError:
        raise ValueError("the key has a passphrase") from None
    if not isinstance(key, _Key) or key.public_key() != certificate.public_key():
        raise ValueError("the key is not the certificate's")
    return certificate, key
