"""What to set now, from the end of a real plant's record."""
