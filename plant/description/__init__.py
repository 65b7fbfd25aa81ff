"""What a plant file says."""
