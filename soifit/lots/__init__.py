"""Whole lots: many groups of one kind of data, their statistics, and corner cards."""
