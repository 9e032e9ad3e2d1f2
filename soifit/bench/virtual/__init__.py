"""Simulated instruments on 127.0.0.1, wired to a simulated device.

They are written from the instruments' side, and share no command strings or scaling with the drivers.
"""
