"""One receiver, from its link to its sinks."""
