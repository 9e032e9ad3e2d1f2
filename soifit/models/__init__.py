"""Equations: pure numpy functions with n-type signs and SI units, one file a mechanism."""
