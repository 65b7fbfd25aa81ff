"""The plant as a controller predicts it."""
