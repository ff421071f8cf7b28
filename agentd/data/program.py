"""A coupled node's variables from an LP model. Rows named after constraints are shared."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agentd.arrays import Array, Mask
from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.cells import quoted
from agentd.data.formats.lp import Program
from agentd.data.private_rows import PrivateRows
from agentd.data.variables import Variables
from agentd.errors import InputError
from agentd.text import listing

# PuLP and Pyomo write a constant as a multiple of one of these.
_STAND_INS = {"__dummy": 0.0, "ONE_VAR_CONSTANT": 1.0}
# Pyomo puts a row's sense around its name, and writes a range as two rows, as HiGHS does.
_DECORATED = re.compile(r"(?:c_[elu]|r_[lu])_(.+)_|(.+?)(?:lo|up)")
# A Hessian with a unit diagonal may have an eigenvalue this far below 0 by rounding in its file.
CONVEXITY_NOISE = 1e-10


def variables_from_program(problem: Problem, program: Program, node: str, path: Path) -> Variables:
    """No error names a private row, since a daemon's reports carry its errors."""
    program = _without_stand_ins(program)
    totals = _totals_of_rows(problem, program, path)
    is_shared = totals >= 0
    is_private = ~is_shared & _can_bind(program)
    quadratic, hessian = _convex_parts(program, path)
    private = PrivateRows(
        node,
        program.rows[is_private],
        program.low[is_private],
        program.high[is_private],
        hessian,
        program.lower,
        program.upper,
    )
    size = len(program.names)
    constant = np.zeros(size)
    constant[:1] = program.constant
    notices = _notices(problem, program, is_shared)
    if not private.can_hold:
        names = np.array(program.row_names)[is_private][private.conflict()]
        crossed = np.array(program.names)[program.lower > program.upper]
        notices.append(
            f"cannot hold within the bounds: {listing([*crossed, *names]) or 'its rows'}"
        )
    return Variables(
        program.names,
        program.lower,
        program.upper,
        quadratic,
        program.linear,
        constant,
        np.zeros(size),
        _coupling(problem, program, totals, path),
        notices,
        private,
    )


def _without_stand_ins(program: Program) -> Program:
    kept = np.array([name not in _STAND_INS for name in program.names], bool)
    values = np.array([_STAND_INS.get(name, 0.0) for name in program.names])
    shift = program.rows @ values
    return replace(
        program,
        names=[name for name in program.names if name not in _STAND_INS],
        lower=program.lower[kept],
        upper=program.upper[kept],
        constant=program.constant + float(program.linear @ values),
        linear=program.linear[kept],
        hessian=program.hessian[kept][:, kept],
        rows=program.rows[:, kept],
        low=program.low - shift,
        high=program.high - shift,
    )


def _can_bind(program: Program) -> Mask:
    is_empty = np.diff(program.rows.indptr) == 0
    is_limited = np.isfinite(program.low) | np.isfinite(program.high)
    return np.where(is_empty, (program.low > 0) | (program.high < 0), is_limited)


def _spelling(name: str) -> str:
    """Writers respell punctuation: `feeder[3]` is `feeder_3_` to PuLP and `feeder(3)` to Pyomo."""
    return re.sub(r"[\W_]+", "_", fold(name)).strip("_")


def _undecorated(name: str) -> str:
    found = _DECORATED.fullmatch(name)
    return found[1] or found[2] if found else name


def _totals_of_rows(problem: Problem, program: Program, path: Path) -> Array:
    """For each row the position of its constraint, or −1."""
    exact = {name: k for k, name in enumerate(problem.constraints)}
    spelled: dict[str, list[str]] = {}
    for name in problem.constraints:
        spelled.setdefault(_spelling(name), []).append(name)

    def position(row: str) -> int:
        if row in exact:
            return exact[row]
        names = spelled.get(_spelling(row)) or spelled.get(_spelling(_undecorated(row)), [])
        if len(names) > 1:
            raise InputError(
                f"{path}: row {quoted(row)} could stand for any of the constraints"
                f" {listing(names)}; let their names differ in more than punctuation"
            )
        return exact[names[0]] if names else -1

    totals = np.array([position(row) for row in program.row_names], int)
    if not (totals >= 0).any():
        raise InputError(
            f"{path}: no row is named after one of problem.constraints"
            f" ({listing(problem.constraints)}); name the rows that add to those totals."
            " Pyomo keeps names only with io_options={'symbolic_solver_labels': True}"
        )
    return totals


def _coupling(problem: Problem, program: Program, totals: Array, path: Path) -> Array:
    coupling = np.zeros((len(problem.constraints), len(program.names)))
    seen = set()
    shared = np.flatnonzero(totals >= 0)
    for k, row in zip(totals[shared], program.rows[shared].toarray(), strict=True):
        if k in seen and (coupling[k] != row).any():  # the two halves of a range are alike
            name = list(problem.constraints)[k]
            raise InputError(f"{path}: two rows are named after {quoted(name)}; add them up in one")
        coupling[k] = row
        seen.add(k)
    return coupling


def _convex_parts(program: Program, path: Path) -> tuple[Array, sparse.csr_array]:
    """The coefficients of lone squares, and the Hessian of the variables with products."""
    hessian, diagonal = program.hessian, program.hessian.diagonal()
    _, blocks = connected_components(hessian, directed=False)
    is_joined = np.bincount(blocks)[blocks] > 1
    is_wrong = (diagonal < 0) | (is_joined & (diagonal == 0))
    for block in np.unique(blocks[is_joined]) if not is_wrong.any() else ():
        members = blocks == block
        root = np.sqrt(diagonal[members])
        scaled = hessian[members][:, members].toarray() / root / root[:, None]
        is_wrong |= members & (np.linalg.eigvalsh(scaled)[0] < -CONVEXITY_NOISE)
    if is_wrong.any():
        names = listing(map(quoted, np.array(program.names)[is_wrong].tolist()))
        shape = "concave, as one that is maximised must be" if program.maximises else "convex"
        raise InputError(
            f"{path}: the cost is not convex in {names};"
            f" make the objective's quadratic part {shape}"
        )
    joined = sparse.csr_array(sparse.diags_array(is_joined * 1.0) @ hessian)
    joined.eliminate_zeros()
    return np.where(is_joined, 0, diagonal / 2) + 0.0, joined


def _notices(problem: Problem, program: Program, is_shared: Mask) -> list[str]:
    def stem(name: str) -> str:
        return re.sub(r"\d+", "0", _spelling(name))

    names, sides = np.array(program.row_names), np.array([program.low, program.high])
    has_side = is_shared & (np.isfinite(sides) & (sides != 0)).any(axis=0)
    stems = set(map(stem, problem.constraints))
    alike = [row for row in names[~is_shared] if stem(_undecorated(row)) in stems]
    notices = []
    if program.maximises:
        notices.append("it maximises, so its cost is minus its objective")
    if has_side.any():
        notices.append(
            f"the right side of a shared row is ignored, and is not 0 in"
            f" {listing(names[has_side])}; a limit belongs in problem.constraints,"
            " and a constant term in a fixed variable"
        )
    if alike:
        notices.append(f"private, as problem.constraints does not list them: {listing(alike)}")
    return notices
