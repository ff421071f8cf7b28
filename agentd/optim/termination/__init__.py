"""The termination check, with a bound on the optimum for each kind."""
