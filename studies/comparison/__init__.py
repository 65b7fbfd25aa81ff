"""How one strategy does, and which of several costs least."""
