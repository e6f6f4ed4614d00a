"""The published methods, one to a module, and the history, filters and combinations that they share."""
