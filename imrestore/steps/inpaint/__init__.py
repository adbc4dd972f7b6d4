"""Inpainting: missing pixels are filled, and the others stay exactly as they are."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from imrestore.config import Settings
from imrestore.errors import ConfigError
from imrestore.image.arrays import Array
from imrestore.image.missing import missing_in
from imrestore.image.shot import Shot
from imrestore.noise import Noise, recognised
from imrestore.noise.profile import NoiseProfile
from imrestore.operators.frames import FILTERS
from imrestore.priors import Annealing, Combined, ConvexPrior, Framelet, FramePrior, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import LogRow, Solution, Watch, chained
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem
from imrestore.steps import diagnosis
from imrestore.steps.base import Input, Shots
from imrestore.steps.denoise import Denoising
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.minimisation import Range
from imrestore.steps.options import SAVE_MASK, Option
from imrestore.steps.plan import Plan, Restored, Tile
from imrestore.steps.variational import Variational

SHEET = 256  # pixels a side
THRESHOLD = 0.01  # of the frame method, as a share of the image's range


@dataclass(frozen=True, eq=False)
class Filling(Denoising):
    fills_holes = True

    method: str
    coefficients: Array | None

    def problem(self, observed: Observation, prior: ConvexPrior) -> Problem:
        if self.method == "frame" and isinstance(prior, FramePrior):
            return prior.thresholding(observed, self.coefficients)
        return super().problem(observed, prior)

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        if self.method == "frame" and isinstance(prior, FramePrior):
            if not method.named:
                method = replace(method, name="pfbs", parameters={"gamma": 1, "momentum": True})
            return method(self.problem(observed, prior), watch)
        if observed.known is None and observed.core and isinstance(prior, ConvexPrior):
            observed = replace(
                observed, known=np.ones(observed.z.shape, bool)
            )  # its energy is part of the log
        if observed.known is None:
            psnr = watch.psnr(observed.z) if watch.psnr else None
            return Solution(
                observed.z.copy(), [LogRow(0, 0.0, None, None, None, psnr)], True, "none"
            )
        smooth = prior.minimise(observed, method, watch)
        if self.method == "variational" or not method.max_iter:
            return smooth
        holes = np.asarray(~observed.known.all(axis=0))
        patched = self._patched(prior.image(smooth.x, observed).copy(), holes, watch)
        return chained(smooth, patched) if patched else smooth

    def _patched(self, image: Array, holes: Array, watch: Watch) -> Solution | None:
        """The smooth fill in `image`, with patches in its place. None if no patch was used."""
        from imrestore.steps.inpaint import dictionary, exemplar

        if self.method == "dictionary":
            shares_done = dictionary.fill_planes(image, holes)
        else:
            shares_done = exemplar.fill_planes(image, holes, only_large=self.method == "auto")
        started = watch.clock()
        steps = 0
        for done in shares_done:
            steps += 1
            if watch.progress:
                watch.progress(done)
        if not steps:
            return None
        psnr = watch.psnr(image) if watch.psnr else None
        row = LogRow(steps, watch.clock() - started, None, None, None, psnr)
        return Solution(image, [row], True, "patch")


class Inpaint(Variational):
    name, action, direct = "inpaint", "filled the holes", True
    options: ClassVar[tuple[Option, ...]] = (
        Option(
            "mask",
            "PATH",
            "Not zero where pixels are missing, or auto to find dust and scratches. Default: the "
            "transparent and the NaN pixels.",
            file=True,
        ),
        Option(
            "method",
            "NAME",
            "{choices}. The default is auto: by the size of each hole.",
            key="model.method",
        ),
        SAVE_MASK,
    )
    examples = ("torn.png --mask holes.png", "scan.png --mask auto", "cutout.png --method patch")
    input, solver_prior = Input.PICTURE_WITH_HOLES, Framelet
    default_prior: type[Prior] = Combined
    annealing = Annealing(20, 0.128, 0.00889, momentum=0.477)

    def __init__(self, settings: Settings, coefficients: Array | None = None) -> None:
        """`coefficients` are those of the frame, with NaN where they are not known."""
        super().__init__(settings)
        method: str = settings.model.method
        if method == "auto" and (self.named_prior or settings.solver_name != "auto"):
            method = "variational"
        if method == "frame":
            self.default_prior = Framelet
            if self.named_prior and not isinstance(self.named_prior, FramePrior):
                raise ConfigError(f"the frame method needs the prior {' or '.join(FILTERS)}")
        elif coefficients is not None:
            raise ConfigError("known coefficients need method='frame'")
        elif method != "variational" and settings.solver_name == "auto":
            from imrestore.steps.inpaint.kriging import Kriging  # which loads SciPy and OpenCV

            self.default_prior = Kriging
        if self.model or self.noise:
            raise ConfigError(
                "inpaint keeps known pixels exact and takes no model or noise; denoise afterwards"
            )
        self.filling = Filling(method, coefficients)

    def diagnose(self, shots: Shots) -> Diagnosis:
        """Known pixels stay exact, but a denoiser should not copy their noise into the holes."""
        needed = self.prior_for().needs_noise
        return diagnosis.of_picture(shots[0], recognised if needed else None)

    def model_for(self, noise: Noise | None) -> None:
        return None

    def noise_for(self, shot: Shot, found: Diagnosis) -> Noise | None:
        return found.noise

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        lam = self.lam or 1 / (THRESHOLD * diagnosis.scale)
        prior = replace(self.prior_for(), lam=lam if self.filling.method == "frame" else None)
        return self.minimisation(shots[0], diagnosis, self.filling, prior, None, self.annealing)

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        plans = super().plans(shots, diagnosis)
        wanted = self.filling.method == "auto" and self.automatic and self.iterates
        if wanted and (grain := self.grain_in(diagnosis)):
            # One value past black or white would hide from a later step that the rest is clipped.
            is_bounded = not (abs(diagnosis.sample - 0.5) > 0.5).any()
            limits = self.settings.model.range or ((0, 1) if is_bounded else None)
            plans += [Grain(shape=shots[0].shape, profile=grain, limits=limits)]
        return plans

    def grain_in(self, found: Diagnosis) -> NoiseProfile | None:
        noise, channels = found.noise, found.sample.shape[1]
        return noise.profile_by_value(channels) if noise and noise.sigma else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Grain(Plan):
    """A smooth fill would stand out in a grainy picture. Patches bring their own grain."""

    name: str = "grain"
    action: str = "matched the grain"
    profile: NoiseProfile
    limits: Range

    def run(self, tile: Tile) -> Restored:
        from imrestore.steps.inpaint.exemplar import large

        x = tile.pixels
        if tile.original is None or (holes := missing_in(tile.original)) is None:
            return Restored(x, pixels=0)
        for plane in np.ndindex(x.shape[1:-2]):
            holes[:, *plane] &= ~large(np.asarray(holes[:, *plane].any(axis=0)))
        # One repeating sheet of grain, so that a pixel gets the same in any tile.
        sheet = self.profile.evened().drawn(
            np.zeros((len(x), SHEET, SHEET), "f"), np.random.default_rng(0)
        )
        corner = tile.place.corner[-2:] if tile.place else (0, 0)
        places = ((at + np.arange(n)) % SHEET for at, n in zip(corner, x.shape[-2:], strict=True))
        grain = np.expand_dims(sheet[:, *np.ix_(*places)], tuple(range(1, x.ndim - 2)))
        grainy = (x + grain * np.sqrt(self.profile.level(x))).astype(x.dtype)
        image = np.where(holes, grainy.clip(*self.limits or (None, None)), x)
        return Restored(image, pixels=tile.count(holes))


STEP = Inpaint
