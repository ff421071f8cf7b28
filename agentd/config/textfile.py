"""Reading a small text file, whichever editor saved it."""

import codecs
from itertools import islice
from pathlib import Path

from agentd.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_limited(path: Path, max_mib: int) -> bytes:
    try:
        with path.open("rb") as file:
            # In pieces, as one large read would first reserve all that it may need.
            content = b"".join(islice(iter(lambda: file.read(1 << 20), b""), max_mib + 1))
    except IsADirectoryError:
        raise InputError(
            f"{path} is a folder; name the file itself "
            "(Docker makes a folder when it mounts a file that is missing)"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > max_mib << 20:
        raise InputError(f"{path} is over the limit of {max_mib} MiB; is it the right file?")
    return content


def read_text(path: Path, max_mib: int) -> str:
    """Unicode in any form, with `\\n` for line ends. A legacy code page is not guessed."""
    content = read_limited(path, max_mib)
    encoding = marked_encoding(content) or _unmarked_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: this is not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    # DOS editors end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def _unmarked_encoding(content: bytes) -> str:
    if content[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if content[1:2] == b"\0" else "utf-8"
