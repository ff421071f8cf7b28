"""The exchange between neighbours, and a local step for each method."""
