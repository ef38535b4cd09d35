"""From a result to a few populations: a tree of gates, each tested against one population."""
