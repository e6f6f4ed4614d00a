"""The configuration file, its checks, and the plan that it resolves to."""
