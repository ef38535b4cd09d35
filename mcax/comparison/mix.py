"""With `within`: weights that give all compared groups the same mix of cell types or donors.

Centring in each cell type takes out their means. But if a pair is correlated in one type and not in
another, a condition that has more of the first would still seem to differ. So each type gets the
same share of every group (direct standardisation). Its share follows the harmonic mean of its
sizes, which gives most weight to the types in which the groups can be compared best.
"""

import numpy as np

from mcax.correlation.arguments.groups import Groups
from mcax.errors import listed, notify
from mcax.kernels import Array


def mix_weights(groups: Array, within: Groups) -> Array | None:
    """Return each observation's weight, given its group or -1; None if all would count the same."""
    has = groups >= 0
    group, kind = np.unique(groups[has], return_inverse=True)[1], within.codes[has]
    sizes = np.zeros((group.max() + 1, len(within.names)))
    np.add.at(sizes, (group, kind), 1)
    sizes = (sizes - 1).clip(0)  # Centring takes one observation from each.
    shared = sizes.all(axis=0)
    # Donors that each lie in one group are part of what is compared, and there is nothing to say.
    if (np.count_nonzero(sizes, axis=0) > 1).any() and (
        partial := sizes.any(axis=0) & ~shared
    ).any():
        notify(
            f"Not in every group that is compared: {listed(np.array(within.names)[partial])}. If a "
            "pair is correlated otherwise there, that alone can make a difference."
        )
    weights, own = np.ones(sizes.shape), sizes[:, shared]
    harmonic = 1 / (1 / own).sum(axis=0)
    weights[:, shared] = (harmonic / own) * (own.sum(axis=1, keepdims=True) / (harmonic.sum() or 1))
    if np.allclose(weights, 1):
        return None
    by_observation = np.zeros(len(groups))
    by_observation[has] = weights[group, kind]
    return by_observation
