"""Print the fitted coefficients of ``mcax/kernels/inference/elementary.py``."""

import numpy as np
from scipy.special import erfcx, ndtr


def chebyshev_points(reach: float) -> np.ndarray:
    """Return points that crowd at both ends, where a plain least-squares fit errs most."""
    return reach * np.cos((np.arange(1000) + 0.5) * np.pi / 1000)


def fitted() -> dict[str, np.ndarray]:
    """Return each polynomial's coefficients, highest power first."""
    x, t = chebyshev_points(0.5), chebyshev_points(1)
    z = np.concatenate([np.linspace(0, 6, 300), np.geomspace(6, 2e4, 100)])
    ratio, below = 2 / erfcx(z / np.sqrt(2)), np.ones(4)
    # above = ratio * below is linear in both; the last denominator makes its errors relative.
    for _ in range(20):
        weight = 1 / (ratio * np.polyval(below, z))
        terms = np.column_stack([np.vander(z, 5), -ratio[:, None] * np.vander(z, 4)[:, :3]])
        solution = np.linalg.lstsq(terms * weight[:, None], ratio * weight)[0]
        below = np.append(solution[5:], 1)
    return {
        "_HALVING": np.polyfit(x, 2**-x, 4, w=2**x),
        "_TAIL_ABOVE": solution[:5],
        "_TAIL_BELOW": below,
        "_BULK": np.polyfit(t, 1 / ndtr((t + 1) * 2.1), 8),
    }


if __name__ == "__main__":
    for name, coefficients in fitted().items():
        print(name, ", ".join(f"{value:.9g}" for value in coefficients))
