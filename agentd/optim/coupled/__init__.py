"""`kind: coupled`: the stop test, and the proofs that a problem has no optimum."""
