"""A trial run on the sample, which fixes what a solver would otherwise decide as it goes.

At the default tolerance, single pixels are still several 8-bit levels from their limit. So tiles
agree with each other, and with a whole run, only if all take the same steps and equally many.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from imrestore.problem import Penalties


@dataclass(frozen=True)
class Rehearsal:
    iterations: int
    penalties: Penalties
    exact: bool  # the sample was the whole image

    def stops(self, max_iter: int) -> Iterator[int]:
        """The iterations at which the whole image is tested for convergence."""
        k = self.iterations
        while k < max_iter:
            yield k
            k += 10 * (1 + k // 30)
        yield max_iter
