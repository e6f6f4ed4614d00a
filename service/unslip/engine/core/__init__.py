"""What every method shares: intake, tracks, commit and the integer search."""
