"""Noisy data from random, physical cards. Each module has `sample(rng)`, which gives a table and the truth."""
