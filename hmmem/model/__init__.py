"""What is hidden and what is observed: the chain, signals, event channels, data, and their simulation."""
