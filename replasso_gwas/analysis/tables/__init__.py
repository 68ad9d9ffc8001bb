"""The tables and summary of a run: `tabulate` makes each table, and `assemble` puts them together."""
