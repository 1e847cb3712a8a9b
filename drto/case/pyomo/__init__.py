"""A Pyomo model, algebraic or undiscretised Pyomo.DAE, to an ordinary case."""
