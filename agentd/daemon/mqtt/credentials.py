"""What a node shows a broker, and whom it trusts. None of it is in the shared topology."""

import os
from pathlib import Path

from agentd.daemon.keys import secret_path
from agentd.errors import InputError

PASSWORD_CREDENTIAL = "mqtt-password"


def password_path(keys: Path, node: str) -> Path:
    return secret_path(keys / "mqtt", node)


def authority_path(keys: Path) -> Path:
    """If it exists, its certificates are trusted in place of the system's."""
    return keys / "mqtt" / "ca.pem"


def read_password(keys: Path, node: str) -> bytes:
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    paths = [Path(credentials, PASSWORD_CREDENTIAL)] if credentials else []
    for path in (*paths, password_path(keys, node)):
        try:
            # The unit passes a blank line where it found no password.
            if password := path.read_bytes().removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n"):
                return password
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    raise InputError(
        f"{node} logs in to its broker and has no password; write it in {password_path(keys, node)}"
    )
