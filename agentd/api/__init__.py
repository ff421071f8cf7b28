"""The paper's general problems (P1) and (P2), solved from arrays in one process."""
