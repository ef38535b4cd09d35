"""From a table to a lazy labelled result, and from a result to a triple or a subpopulation."""
