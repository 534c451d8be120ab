"""Pure array functions. They know positions, never names, and never write to an argument."""
