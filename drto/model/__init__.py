"""Equations to CasADi functions: structure, index, scaling, consistent start, integration."""
