"""Studies, from the order to the report, and the worklist that they fill."""
