"""LP and MPS files, read by HiGHS."""

import gzip
import re
import tempfile
import zlib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from agentd.arrays import Array
from agentd.data.cells import quoted
from agentd.data.sources.text import NoDataYet
from agentd.errors import InputError
from agentd.text import listing

_LAST_WORDS = {".lp": "End", ".mps": "ENDATA"}
_COMMENTS = {".lp": re.compile(r"(?s:\\\*.*?\*\\)|\\.*"), ".mps": re.compile(r"(?m)^\*.*")}
# By default HiGHS drops small coefficients, and refuses large ones or takes them for infinite.
_OPTIONS = {"small_matrix_value": 1e-12, "large_matrix_value": 1e100, "infinite_cost": 1e100}


@dataclass(frozen=True)
class Program:
    """Minimise constant + linear·x + ½xᵀ·hessian·x, with low ≤ rows·x ≤ high, within bounds."""

    names: list[str]
    lower: Array
    upper: Array
    constant: float
    linear: Array
    hessian: sparse.csr_array
    row_names: list[str]
    rows: sparse.csr_array
    low: Array
    high: Array
    maximises: bool = False  # the file does, and the cost here is minus its objective


def read_program(path: Path) -> Program:
    if not (find_spec("highspy") and find_spec("piqp")):
        raise InputError(
            f"{path}: is an LP or MPS file, which needs the extra `lp`;"
            " run `pip install highspy piqp` where agentd is installed"
        )
    text = _whole_text(path)
    text, free = _with_free_rows_kept(text) if _suffix(path) == ".mps" else (text, [])
    model = _parsed(path, text)
    lp, size = model.lp_, model.lp_.num_col_
    names = list(lp.col_names_)
    if len(names) != size or len(lp.row_names_) != lp.num_row_:
        raise InputError(f"{path}: two rows, or two variables, have the same name; rename one")
    if whole := [name for name, kind in zip(names, lp.integrality_, strict=False) if int(kind)]:
        raise InputError(
            f"{path}: has integer or semi-continuous variables ({listing(map(quoted, whole))}),"
            " which make the problem non-convex; declare them continuous"
        )
    # PuLP gives the sense of an MPS file in a comment.
    maximises = int(lp.sense_) < 0 or text.startswith("*SENSE:Maximize")
    sign = -1.0 if maximises else 1.0
    triangle = _matrix(model.hessian_, size, size)
    return Program(
        names,
        np.array(lp.col_lower_, float),
        np.array(lp.col_upper_, float),
        sign * lp.offset_,
        sign * np.array(lp.col_cost_, float),
        sign * (triangle + sparse.tril(triangle, -1).T).tocsr(),
        list(lp.row_names_),
        _matrix(lp.a_matrix_, lp.num_row_, size),
        np.array(lp.row_lower_, float),
        np.where(np.isin(lp.row_names_, free), np.inf, lp.row_upper_),
        maximises,
    )


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _whole_text(path: Path) -> str:
    """HiGHS reads many a file that is cut short as a smaller problem."""
    try:
        before, content, after = path.stat(), path.read_bytes(), path.stat()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except FileNotFoundError:
        raise NoDataYet(f"{path}: there is no such file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise NoDataYet(f"{path}: its gzip stream is cut short or damaged") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise NoDataYet(f"{path}: is being written")
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    text, last = re.sub(r"\r\n?", "\n", text), _LAST_WORDS[_suffix(path)]
    lines = _COMMENTS[_suffix(path)].sub("", text).rstrip().splitlines()
    if "\0" in text or not lines or lines[-1].strip().lower() != last.lower():
        raise NoDataYet(f"{path}: looks half written, as its last line is not `{last}`")
    return text


def _parsed(path: Path, text: str) -> Any:
    import highspy

    highs, said = highspy.Highs(), list[str]()
    for option, value in {**_OPTIONS, "log_to_console": False}.items():
        highs.setOptionValue(option, value)
    highs.cbLogging.subscribe(lambda event: said.append(event.message))
    # HiGHS takes only a path, and the file may have changed since it was seen to be whole.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model" + _suffix(path))
        copy.write_text(text + "\n", encoding="utf-8")
        status = highs.readModel(str(copy))
    # What HiGHS says may quote a private row, so only the number of the line is passed on.
    ignored = [message for message in said if "ignor" in message.lower()]
    line = re.search(r"model\.\w+:(\d+)", "".join(ignored or said))
    place = f"{path}, line {line[1]}" if line else str(path)
    if status == highspy.HighsStatus.kError:
        raise InputError(
            f"{place}: HiGHS cannot read it; check its syntax, and that it has no quadratic,"
            " indicator or SOS constraint"
        )
    if ignored:
        raise InputError(
            f"{place}: HiGHS would ignore a part of it; move any constant to its row's right side,"
            " declare each name once, and rescale any coefficient below 1e-12"
        )
    return highs.getModel()


def _with_free_rows_kept(text: str) -> tuple[str, list[str]]:
    """HiGHS drops each row of type N but the objective, though it may be a shared total."""
    section = re.search(r"(?ms)^ROWS\s*$(.*?)^COLUMNS", text)
    if not section or re.search(r"(?m)^OBJNAME", text):
        return text, []
    free = list(re.finditer(r"(?m)^[ \t]*(N)[ \t]+(\S+)", section[1]))[1:]
    letters = list(text) if free else [text]
    for row in free:
        letters[section.start(1) + row.start(1)] = "L"
    return "".join(letters), [row[2] for row in free]


def _matrix(stored: Any, rows: int, columns: int) -> sparse.csr_array:
    if not len(stored.value_):
        return sparse.csr_array((rows, columns))
    parts = (stored.value_, stored.index_, stored.start_)
    matrix = sparse.csc_array(parts, shape=(rows, columns)).tocsr()
    matrix.eliminate_zeros()
    return matrix
