"""A plant's units joined into one ODE, with its sensors and actuators."""
