"""Readings to an estimate: screening, steadiness, reconciliation, MHE, CEKF, calibration."""
