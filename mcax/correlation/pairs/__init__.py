"""The pairs of a result: where their variables lie, and their labels."""
