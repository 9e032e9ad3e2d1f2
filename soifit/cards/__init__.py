"""The parameter card, and its forms for circuit simulators."""
