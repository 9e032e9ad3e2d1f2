"""Driving a bench: its description, the plans, the drivers, safety, and the virtual instruments."""
