"""Many solves of one case: grids, Monte Carlo, comparisons of solver settings and Pareto fronts."""
