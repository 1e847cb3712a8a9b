"""Text to checked data: schema, equation grammar, merging, units, Pyomo import."""
