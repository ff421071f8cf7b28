"""The paper's problem (P1): every node holds some rows, and all want the same model."""
