"""Forecasts along a real plant's record, from its past alone."""
