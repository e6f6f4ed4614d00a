"""The process: start, stop, signals, systemd and the built-in broker."""
