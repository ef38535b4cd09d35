"""The arguments of `correlate`, checked and turned into arrays."""
