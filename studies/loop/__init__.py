"""One strategy on one scenario: the closed loop, and its `Run`."""
