"""ODEs, their integration and their steady states."""
