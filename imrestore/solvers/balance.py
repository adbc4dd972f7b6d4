"""Adaptive penalties ν for linearised ADMM."""

from collections.abc import Sequence

import numpy as np

from imrestore.functions import GroupNorm
from imrestore.image.arrays import Array, length, trailing
from imrestore.operators.convolution import Blur
from imrestore.solvers.problem import Term

UPDATES = (5, 10, 20, 30, 40, 60, 80, 120, 160, 320, 640, 1280, 2560)  # iterations
WARM_UP = 20  # iterations, after which the inside of the picture has taken shape
PRIOR_FACTOR = 1.3  # on the ratio of the moves, for a prior
DATA_FACTOR = 0.7  # for any other term
RIM_FACTOR = 5.0  # on the ν at which a blur's rim and its inside converge alike
PRIOR_BOOST = 2.0  # on the prior's ν, while the rim holds the data term's down


class Balance:
    """Draws each ν towards the ratio of how far y and Ax have lately moved.

    That ratio minimises the distance to the solution in the method's own norm. A little more
    measures best for priors, and a little less for data terms. The updates are finitely many, so
    the convergence proof holds from the last one on.

    A blur's unknown rim needs a smaller ν. A data term of curvature h converges at the rate ν/h.
    The rim, which only the prior moves, converges at the prior's ν over ν·width². So after the
    warm-up, ν is at most the value that makes these rates alike, and the prior's is raised.
    """

    _previous: tuple[Array, list[Array]] | None = None  # x and the duals at the last update

    @staticmethod
    def due(k: int) -> bool:
        return k in UPDATES

    def update(
        self, k: int, nus: Sequence[float], terms: Sequence[Term], x: Array, ys: Sequence[Array]
    ) -> list[float]:
        """The new ν of each term at iteration k, given its old one and its dual."""
        nus = list(nus)
        previous = self._previous
        self._previous = x, [y.copy() for y in ys]
        if not previous:
            return nus
        x_move = x - previous[0]
        prior_nu = sum(nu for nu, t in zip(nus, terms, strict=True) if isinstance(t.f, GroupNorm))
        boost = 1.0
        for i, (term, y, y_before) in enumerate(zip(terms, ys, previous[1], strict=True)):
            dual_move = length(y - y_before)
            primal_move = length(term.A(x_move))
            if dual_move and primal_move:
                factor = PRIOR_FACTOR * boost if isinstance(term.f, GroupNorm) else DATA_FACTOR
                target = factor * dual_move / primal_move
                nus[i] *= float(np.clip(target / nus[i], 1 / 16, 16)) ** 0.5
                if k >= WARM_UP and term.f.is_smooth and isinstance(term.A, Blur):
                    limit = _rim_limit(term.A, x_move, dual_move / primal_move, prior_nu)
                    nus[i] = min(nus[i], limit)
                    boost = PRIOR_BOOST if limit < target / 2 else 1.0
            elif primal_move and k >= WARM_UP and term.f.is_constraint:
                nus[i] /= 4  # an inactive constraint would only hold the other terms back
        return nus


def _rim_limit(K: Blur, x_move: Array, curvature: float, prior_nu: float) -> float:
    """The largest ν of a blurred data term at which the unknown rim keeps up with the inside.

    The limit rises if little of the move is in the rim, and never makes the inside very slow.
    """
    if not (K.rim and prior_nu):
        return np.inf
    inside = (slice(before, -after or None) for before, after in K.reach)
    rim_share = 1 - (length(x_move[trailing(inside)]) / length(x_move)) ** 2
    if rim_share <= 0:
        return np.inf
    return max(RIM_FACTOR * (curvature * prior_nu) ** 0.5 / (K.rim * rim_share), curvature / 40)
