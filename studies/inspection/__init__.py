"""How a data file is understood."""
