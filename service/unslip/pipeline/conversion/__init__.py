"""The corrected stream in another format than that of the input."""
