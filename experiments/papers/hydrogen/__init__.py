"""The hydrogen paper's markets, tables and two dispatch strategies."""
