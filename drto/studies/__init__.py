"""Offline questions: replay, diagnosis, sweeps, Pareto fronts, control structure design."""
