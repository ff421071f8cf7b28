"""CSV, TSV and whitespace tables."""
