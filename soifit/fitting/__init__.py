"""Recipes, the solver, term selection and uncertainty. Knows no particular model."""
