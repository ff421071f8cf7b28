"""Results written by hand, so that the right answers can be worked out in the head."""

import json

RESULT = {
    "format": 1, "status": "converged", "method": "auto", "iterations": 1, "rounds": 1,
    "objective": 1.0, "gap": 0.0, "consensus_error": 0.0, "bytes_sent": 0, "nodes": ["a"],
    "loss": "squared", "target": "y", "intercept": 1.0, "coefficients": {"x": 2.0},
}  # fmt: skip


def save_model(folder, **fields):
    (folder / "new.json").write_text(json.dumps(RESULT | fields))
    return (folder / "new.json").replace(folder / "model.json")
