"""From the optimum of one mesh to the optimum of the continuous problem."""
