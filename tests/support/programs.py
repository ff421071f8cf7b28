"""Synthetic nodes with LP models, and their joint optimum by one HiGHS or Clarabel solve."""

import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse

from agentd.config.topology import Solver
from agentd.data.formats.lp import Program
from agentd.data.program import variables_from_program
from agentd.monitor.collect.merge import merge_results
from agentd.optim.objectives.limits import Limits
from tests.support.problems import coupled_problem, node_names, world_of


def program_of(shared, linear, lower, upper, rows, low, high, hessian=None):
    """Row k of `shared` adds to constraint ck."""
    size, count = len(linear), len(shared)
    rows = np.reshape(rows, (-1, size))
    return Program(
        [f"x{j}" for j in range(size)],
        np.broadcast_to(lower, size).astype(float),
        np.broadcast_to(upper, size).astype(float),
        0.0,
        np.array(linear, float),
        sparse.csr_array((size, size) if hessian is None else hessian),
        [f"c{k}" for k in range(count)] + [f"own{i}" for i in range(len(rows))],
        sparse.csr_array(np.vstack([shared, rows]).astype(float)),
        np.append(np.zeros(count), np.broadcast_to(low, len(rows))),
        np.append(np.zeros(count), np.broadcast_to(high, len(rows))),
    )


def data_of(problem, programs):
    return {
        name: variables_from_program(problem, program, name, Path(f"{name}.lp"))
        for name, program in zip(node_names(len(programs)), programs, strict=True)
    }


def fit_programs(problem, programs, graph="ring", **solver):
    world = world_of(problem, data_of(problem, programs), graph, Solver(**solver))
    return merge_results(world.solve())


def cost_of(program, x):
    return program.linear @ x + x @ (program.hessian @ x) / 2


def joint_optimum(problem, programs):
    """(cvxpy's status, F*)."""
    limits, count = Limits.of(problem), len(problem.constraints)

    def within(values, low, high):
        sides = ((np.isfinite(low), low, 1), (np.isfinite(high), high, -1))
        return [sign * (values[has] - limit[has]) >= 0 for has, limit, sign in sides if has.any()]

    cost, totals, rules = 0, 0, []
    for program in programs:
        x = cp.Variable(len(program.names))
        cost += program.linear @ x
        if program.hessian.nnz:
            cost += cp.quad_form(x, program.hessian.toarray(), assume_PSD=True) / 2
        values = program.rows @ x
        totals += values[:count]
        rules += within(x, program.lower, program.upper)
        if len(program.low) > count:
            rules += within(values[count:], program.low[count:], program.high[count:])
    rules += within(totals, limits.low, limits.high)
    if _solved(cp.Problem(cp.Minimize(0 * cp.sum(totals)), rules)).status != "optimal":
        return "infeasible", None
    central = _solved(cp.Problem(cp.Minimize(cost), rules))
    return central.status, central.value


def _solved(central):
    with warnings.catch_warnings(action="ignore"):
        if central.objective.expr.is_affine():
            central.solve("HIGHS", presolve="off")
        else:
            central.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return central


def assert_is_schedule(result, problem, programs, best, tolerance=1e-6):
    """Optimal, with the shared limits held to the tolerance and the private ones to rounding."""
    limits, count = Limits.of(problem), len(problem.constraints)
    cost, totals, gross = 0, 0, 0
    for name, program in zip(node_names(len(programs)), programs, strict=True):
        x = np.array(list(result.variables[name].values()))
        assert ((program.lower <= x) & (x <= program.upper)).all()
        values, sizes = program.rows @ x, abs(program.rows) @ np.abs(x)
        excess = np.abs(values - np.clip(values, program.low, program.high))
        assert (excess <= 1e-11 * (sizes + 1e-2 * sizes.max()))[count:].all()
        cost += cost_of(program, x)
        totals, gross = totals + values[:count], gross + sizes[:count]
    assert (np.abs(limits.excess(totals)) <= tolerance * gross).all()
    assert abs(cost - best) <= tolerance * abs(best) + 1e-12
    assert abs(result.objective - cost) <= 1e-9 * abs(cost) + 1e-12


def homes(rng, count=12, hours=24):
    """Each buys power by the hour, for its load and its battery: (bought, in, out, stored)."""
    hour, one, none = np.arange(hours) * 24 / hours, np.eye(hours), np.zeros((hours, hours))
    tariff = 0.2 + 0.1 * np.exp(-(((hour - 18) / 3) ** 2)) - 0.08 * np.exp(-(((hour - 3) / 3) ** 2))
    programs = []
    for _ in range(count):
        load = rng.uniform(0.3, 0.8, hours) + rng.uniform(1, 2) * np.exp(-(((hour - 19) / 2) ** 2))
        capacity, rate = rng.uniform(5, 13), rng.uniform(2, 5)
        rows = np.block(
            [[one, -one, one, none], [none, -0.95 * one, one / 0.95, one - np.eye(hours, k=-1)]]
        )
        sides = np.concatenate([load, [capacity / 2], np.zeros(hours - 1)])
        lower = np.append(np.zeros(4 * hours - 1), capacity / 2)
        upper = np.repeat([np.inf, rate, rate, capacity], hours)
        linear = np.concatenate([tariff, np.full(2 * hours, 0.005), np.zeros(hours)])
        shared = np.hstack([one, none, none, none])
        programs.append(program_of(shared, linear, lower, upper, rows, sides, sides))
    return coupled_problem(*[(None, 1.2 * count)] * hours), programs


def cars(rng, count=20, steps=96):
    """Each needs some energy between its arrival and its departure."""
    step = np.arange(steps)
    tariff = 0.2 + 0.08 * np.cos(2 * np.pi * step / steps) + rng.uniform(0, 0.01, steps)
    programs = []
    for _ in range(count):
        arrival, departure = (rng.uniform([0.1, 0.6], [0.4, 0.9]) * steps).astype(int)
        upper = rng.choice([7.4, 11]) * ((step >= arrival) & (step < departure))
        energy, hours = rng.uniform(10, 30), np.full(steps, 24 / steps)
        programs.append(program_of(np.eye(steps), tariff * hours, 0, upper, hours, energy, np.inf))
    return coupled_problem(*[(None, 2.2 * count)] * steps), programs


def random_programs(rng):
    """With private equalities and inequalities, in random units. Some have no optimum."""
    count, endless = int(rng.integers(1, 5)), rng.choice([0, 0.2, 0.6])
    money, is_curved = 10 ** rng.uniform(-2, 2), rng.random() < 0.4
    programs, totals = [], 0

    def matrix(rows, columns):
        values = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.6)
        return np.sign(values) if rng.random() < 0.5 else values  # ties make it degenerate

    def limits_around(values):
        values = values + (rng.random() < 0.06) * rng.normal(0, 5, len(values))
        room, form = rng.choice([0, 0.5], len(values)), rng.integers(4, size=len(values))
        return np.where(form == 0, -np.inf, values - room), np.where(
            form == 1, np.inf, values + room
        )

    for _ in range(rng.integers(1, 5)):
        size = int(rng.integers(2, 9))
        shared, rows = matrix(count, size), matrix(int(rng.integers(size)), size)
        if len(rows) > 1 and rng.random() < 0.2:
            rows[-1] = rows[0]
        lower = np.where(rng.random(size) < endless / 2, -np.inf, rng.choice([0, -1], size))
        upper = np.where(rng.random(size) < endless, np.inf, rng.integers(1, 4, size))
        inside = np.clip(np.round(rng.normal(size=size) * 8) / 8, lower, upper)
        totals = totals + shared @ inside
        root = matrix(int(rng.integers(size + 1)) * is_curved, size)
        unit = 10 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, size))
        linear = money * rng.normal(size=size) * (rng.random(size) < 0.85) / unit
        hessian = money * (root / unit).T @ (root / unit)
        private = rows / unit, *limits_around(rows @ inside)
        programs.append(
            program_of(shared / unit, linear, lower * unit, upper * unit, *private, hessian)
        )
    limits = [
        tuple(end if np.isfinite(end) else None for end in ends)
        for ends in np.transpose(limits_around(totals)).tolist()
    ]
    return coupled_problem(*limits), programs
