"""Noisy data from random, physical cards. A block's `sample(rng)` gives a table and the truth."""
