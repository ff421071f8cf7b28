"""The benchmarks: `python -m benchmarks [SECTION...]`. Each section is a module with a `run`."""
