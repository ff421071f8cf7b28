import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.support", "tests.processes.examples")

REAL_DATA = Path(os.environ.get("AGENTD_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of public tables, which the repository may not redistribute."""
    if not REAL_DATA.is_dir():
        pytest.skip(f"no public data sets in {REAL_DATA}; set AGENTD_TEST_DATA")
    return REAL_DATA
