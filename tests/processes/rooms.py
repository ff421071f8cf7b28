"""A synthetic `kind: rows` deployment whose files a test can change, and still know the answer."""

import shutil
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tests.processes.examples import assert_optimal
from tests.support.problems import synthetic
from tests.support.processes import Deployment


def as_text(rows):
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())


class Rooms(Deployment):
    """A node for each letter of `names`, on a ring. `rows` holds what each ought to be using."""

    def __init__(self, agentd, folder, names="ab", rows=40, columns=4, model="squared", **sections):
        self._loss = model
        self.header = ",".join([*(f"x{j}" for j in range(columns)), "y"]) + "\n"
        self.rows, self._unused = {}, np.column_stack(synthetic(model, 10_000, columns))
        nodes = {name: {"data": f"{name}.csv"} for name in names}
        spec = {"problem": {"loss": model, "target": "y", "l1": 3}, "nodes": nodes, "links": "ring"}
        super().__init__(agentd, folder, spec)
        self.save(**sections)
        for name in names:
            self.write(name, rows)

    def path(self, name):
        return self.folder / f"{name}.csv"

    def draw(self, count):
        rows, self._unused = self._unused[:count], self._unused[count:]
        return rows

    def write(self, name, count):
        """Put a new file in place, as an editor or rsync does."""
        self.rows[name] = self.draw(count)
        scratch = self.folder / "scratch"
        scratch.write_text(self.header + as_text(self.rows[name]))
        scratch.replace(self.path(name))

    def append(self, name, count):
        self.append_text(name, self.next_lines(name, count))

    def next_lines(self, name, count):
        rows = self.draw(count)
        self.rows[name] = np.vstack([self.rows[name], rows])
        return as_text(rows)

    def append_text(self, name, text):
        with self.path(name).open("a") as file:
            file.write(text)

    def allow_stalls(self):
        shutil.copy(Path(__file__).with_name("stalling.py"), self.folder)
        self.save(problem={"loss": "stalling:Stalling"})

    def stall(self, name):
        """This node's computations will last until `release`."""
        self.allow_stalls()
        (self.folder / f"stall-{name}").touch()

    def release(self, name):
        (self.folder / f"stall-{name}").unlink()

    def table(self, names=None):
        newest = self.topology.problem.window or 0
        return np.vstack([self.rows[name][-newest:] for name in names or self.names])

    def check(self, result, names=None, status="converged"):
        table = self.table(names)
        problem = replace(self.topology.problem, loss=self._loss)
        assert_optimal(result, problem, table[:, :-1], table[:, -1], status)

    def wait_until_right(self, after=None, names=None, status="converged"):
        """Wait for a model of as many rows as there now are, newer than `after`, and check it."""
        rows, version = len(self.table(names)), after.version if after else 0
        result = self.wait_for_result(
            lambda result: result.rows == rows and result.version > version, names, status
        )
        self.check(result, names, status)
        return result
