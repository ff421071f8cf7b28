"""What `agentd predict -` holds while lines pass through it."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.memory import WARM_UP_SHARE
from benchmarks.options import Options
from benchmarks.processes import peak_resident_bytes, resident_bytes
from benchmarks.tables import MEASURES, Row, print_table

# So few that neither pipe fills while the other is waited on.
LINES_AT_A_TIME = 1000
MODEL = {
    "status": "converged", "method": "auto", "iterations": 1, "rounds": 1, "objective": 1.0,
    "gap": 0.0, "consensus_error": 0.0, "bytes_sent": 0, "nodes": ["a"], "loss": "squared",
    "target": "y", "intercept": 1.0, "coefficients": {"x": 0.3, "before": 0.7},
    "stages": {"time": ["time"], "derive": [["before", "lag(x, 3)"]]},
}  # fmt: skip


def run(options: Options) -> None:
    lines = 20_000 if options.quick else 1_000_000
    caption = "`predict - --keep time --residual` on synthetic lines, with a lag."
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "model.json")).write_text(json.dumps(MODEL))
        print_table(caption, MEASURES, _rows(model, lines))


def _rows(model: Path, lines: int) -> Iterator[Row]:
    command = [sys.executable, "-m", "agentd", "predict", str(model), "-"]
    command += ["--keep", "time", "--residual"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        process.stdin.write(b"time,x,y\n")
        before = 0
        for start in range(0, lines, LINES_AT_A_TIME):
            rows = range(start, start + LINES_AT_A_TIME)
            process.stdin.writelines(b"%d,%d.5,7\n" % (1_700_000_000 + n, n % 97) for n in rows)
            process.stdin.flush()
            for _ in range(len(rows) + (start == 0)):
                assert process.stdout.readline(), "predict ended early"
            if start <= WARM_UP_SHARE * lines:
                before = resident_bytes(process.pid)
        peak_mb = peak_resident_bytes(process.pid) / 1e6
        growth_mb = (resident_bytes(process.pid) - before) / 1e6
    yield f"Peak resident memory over {lines:,} lines", f"{peak_mb:.1f} MB"
    yield "… growth after the first 5%", f"{growth_mb:.2f} MB"
