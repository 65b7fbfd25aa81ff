"""The parts of a plant, each with its table in the plant file and its equations."""
