"""Biological models as data: components, constants and a stoichiometric matrix with rates."""
