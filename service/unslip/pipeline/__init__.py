"""Frame, decode, repair, patch: the one path for live data and logs."""
