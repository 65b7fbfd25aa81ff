"""Teaching the neural controller."""
