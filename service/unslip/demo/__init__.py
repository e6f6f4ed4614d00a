"""A simulated rover, and the demo that runs on it."""
