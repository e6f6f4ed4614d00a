"""The corrected stream, for programs that read it as if it were the receiver. One module for each kind."""
