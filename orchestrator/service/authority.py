"""The authority that signs a service's certificate at each start, so that a client's pin outlasts any address.

It is kept with the user's own state, never in a run folder, which gets copied and shared.
"""

import logging
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ...sims.errors import RunError
from ..distributed.certificates import expiry_of, make_authority
from ..distributed.transport import Identity
from ..store.writer import write_whole

log = logging.getLogger("fairbeam")

_RENEW_WITHIN = timedelta(days=365)
"""Only a start can renew it, so this must outlast a run: a million slots of 10 s are 116 days."""
_END_OF_CERTIFICATE = b"-----END CERTIFICATE-----\n"


def kept_authority() -> Identity:
    """This user's, made at the first call. Where none can be kept, it is one for this start."""
    folder = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "fairbeam")
    secret = folder / "authority.key"  # the certificate and then its key, so that one rename replaces both
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        authority = _read(secret) or _make(secret)
        write_whole(folder / "authority.crt", lambda draft: draft.write_bytes(authority.certificate))
    except (OSError, RunError) as error:
        log.warning(
            f"The certificate lasts for this start only: {str(error).rstrip('.')}. Set XDG_STATE_HOME to a folder of "
            "your own, or give --cert and --key."
        )
        return make_authority()
    return authority


def _read(path: Path) -> Identity | None:
    """None if there is none that will do."""
    if not path.exists():
        return None
    if os.name == "posix" and path.stat().st_uid != os.geteuid():
        raise PermissionError(f"{path} belongs to another user")
    path.chmod(0o600)  # Kubernetes opens a volume's files to the pod's group when it mounts them
    certificate, end, key = path.read_bytes().partition(_END_OF_CERTIFICATE)
    authority = Identity(certificate + end, key)
    try:
        expiry = expiry_of(authority)
    except ValueError:
        reason = "it is damaged"
    else:
        if expiry > datetime.now(UTC) + _RENEW_WITHIN:
            return authority
        reason = f"its last day is {expiry:%Y-%m-%d}"
    log.warning(f"{path} is replaced, since {reason}. Give clients the new authority.crt beside it, or service.json.")
    return None


def _make(path: Path) -> Identity:
    authority = make_authority()

    def write(draft: Path) -> None:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(authority.certificate + authority.key)
            file.flush()
            os.fsync(file.fileno())

    write_whole(path, write)
    return authority
