"""DRTO beside other open tools, on the same problems and the same discretization: `make benchmark`."""
