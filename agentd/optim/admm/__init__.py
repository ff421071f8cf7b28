"""The exchange between neighbours, and a local step for each method.

"The paper" is Chang, Hong and Wang, Multi-Agent Distributed Optimization via Inexact Consensus
ADMM. Equation numbers are those of its one-column layout; the two-column one numbers a line more
from Algorithm 1 on.
"""
