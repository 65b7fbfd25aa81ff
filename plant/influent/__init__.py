"""What flows into the plant: series, the generator, and files."""
