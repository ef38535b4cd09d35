"""Automatic gating: a tree of cuts in single markers, each tested against one population.

The search, from its entry point down:

- `search` checks the options, and `search_columns` reads the markers and variables from a result.
- `growth` grows the `tree`, one split at a time, by the thresholds in `rules`.
- For each `population_sample`, `level_cuts` (with `valleys`) and `wiring_cuts` propose cuts, and
  `copula_test` gives p-values. `normal_scores` has the arithmetic that they share.

What is done with a tree:

- `gating` has the public `discover`, `Gating` and `Gates`, and `populations` describes the leaves.
- `gate_tree` applies gates to other tables, on the scale that `table_fit` works out.
- `gate_file` saves them as JSON, and `gatingml` exports them to cytometry software.
"""
