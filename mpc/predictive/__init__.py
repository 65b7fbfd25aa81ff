"""The controllers that optimise, and the supervisor around them."""
