"""From files and DataFrames to a model matrix, and from a design to a run sheet."""
