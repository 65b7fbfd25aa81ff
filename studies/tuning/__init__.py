"""Finding the settings that cost least, and how far that answer can be trusted."""
