"""Reading, checking and writing a user's files."""
