"""Certificates that are made for one run, and trusted by nobody else."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from .transport import Identity


def make_identity(names: Iterable[str]) -> Identity:
    """A self-signed certificate for some host names or addresses, good for a server and for a client."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "fairbeam")])
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # the nodes' clocks may differ
        .not_valid_after(now + timedelta(days=3650))
        .add_extension(x509.SubjectAlternativeName(map(_alternative_name, names)), critical=False)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(certificate.public_bytes(pem), secret)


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
