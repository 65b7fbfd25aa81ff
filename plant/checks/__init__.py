"""Reasons to doubt a plant file or a simulation."""
