"""From a result to a ranked table of triples."""
