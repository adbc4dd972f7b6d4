"""Denoising: the operator is the identity."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from imrestore.errors import ConfigError, warn
from imrestore.image.arrays import Array, thinned
from imrestore.image.shot import Shot
from imrestore.noise import Poisson, Speckle
from imrestore.noise.speckle import UnderGrain
from imrestore.operators import Identity
from imrestore.priors import Adaptive, Combined, Denoiser
from imrestore.priors.observation import Observation
from imrestore.steps import compression, options
from imrestore.steps.base import Shots
from imrestore.steps.denoise.check import Check
from imrestore.steps.denoise.flux import KeepFlux
from imrestore.steps.denoise.light import RestoreLight
from imrestore.steps.denoise.series import Series
from imrestore.steps.denoise.time import pooling
from imrestore.steps.diagnosis import Diagnosis, of_picture
from imrestore.steps.minimisation import Formulation, Minimisation
from imrestore.steps.options import Option
from imrestore.steps.plan import Place, Plan
from imrestore.steps.repairs import REPAIRS
from imrestore.steps.variational import Variational, picture_rule

GLARE = 100  # times the range of a picture's darker three quarters, past which a light is a lamp


class Denoising(Formulation):
    direct = True

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z = z.astype(dtype, copy=False)
        return Observation(z, Identity(z.shape), z)


class Denoise(Variational):
    name, action, direct = "denoise", "removed the noise", True
    options: ClassVar[tuple[Option, ...]] = (options.MODEL, options.NOISE, options.REPAIRS)
    examples: ClassVar[tuple[str, ...]] = (
        "photo.png",
        "photo.jpg --config best",
        "scans/ -o clean/ --config l1-tv",
    )
    before, after = REPAIRS, (KeepFlux, RestoreLight)
    default_prior = Adaptive
    switch = "Remove noise"
    quick_prior = "adaptive"
    best_prior = "combined"

    uses_time = takes_volumes = True

    def diagnose(self, shots: Shots) -> Diagnosis:
        if series := Series.found_in(shots[0].pixels, self.settings):
            return series
        if self._demosaics(shots[0]):
            return of_picture(shots[0], None)
        if (instrument := shots[0].origin.speckle) and not self.law:
            return of_picture(shots[0], partial(Speckle.of_instrument, instrument))
        found = super().diagnose(shots)
        if self.lam:
            return found
        usual = 4 * _range_without_glare(thinned(found.values))
        return replace(found, scale=usual) if 1e-7 < usual / found.scale < 1 else found

    @property
    def _seeks_artefacts(self) -> bool:
        """The network for compression goes with the best prior, unless more is stated."""
        stated = self.noise or self.settings.model.range or not self.automatic
        return isinstance(self.named_prior, Combined) and self.iterates and not stated

    @property
    def _of_a_print(self) -> bool:
        """`fix --scan` has the user's word for it."""
        return bool(self.settings.options.get("scan"))

    def _demosaics(self, shot: Shot) -> bool:
        """A named model or prior gets the colours as they were interpolated."""
        any_prior = not self.named_prior or isinstance(self.named_prior, Adaptive | Combined)
        return shot.is_mosaic and self.automatic and any_prior and self.iterates

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Minimisation:
        if isinstance(speckle := diagnosis.noise, Speckle):
            return self._for_speckle(shots[0], diagnosis, speckle)
        prior, rule = self.prior_for(), picture_rule(diagnosis, None)
        plan = self.minimisation(shots[0], diagnosis, Denoising(), prior, rule)
        if self.model and plan.action:
            advice = "a smaller --lambda" if self.lam else "--noise KIND:LEVEL, or no --model"
            plan = replace(
                plan, if_idle=f"the model {self.model.name} changed nothing; give {advice}"
            )
        if not plan.noise or plan.noise.sigma or plan.noise.level or self.noise or self.lam:
            return plan
        grain = plan.noise.remarks(shots[0].units) if isinstance(plan.noise, UnderGrain) else ()
        mild = float(f"{plan.scale / 50:.1g}")  # 16-bit data often span little of their range
        hint = f"found no noise to remove; to insist, give --noise gaussian:{mild:g}"
        return replace(plan, found=(*grain, hint), action="" if self.automatic else plan.action)

    def _for_speckle(self, shot: Shot, found: Diagnosis, speckle: Speckle) -> Minimisation:
        from imrestore.steps.denoise.despeckling import Despeckling

        formulation, found = Despeckling.of(shot, found)
        prior, rule = self.prior_for(), picture_rule(found, None)
        prior = replace(prior, for_speckle=True) if isinstance(prior, Adaptive) else prior
        plan = self.minimisation(shot.after_a_step(shot.pixels), found, formulation, prior, rule)
        if not (found.noise and found.noise.sigma):
            warn("no speckle was found among its grey pixels, so it is left as it is; drop --noise")
            return replace(plan, found=(), action="", reported_noise=speckle)
        return replace(plan, found=(speckle.described(shot.units),), reported_noise=speckle)

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        *plans, last = self._plans(shots, diagnosis)
        if shots[0].origin.is_measurement and not self._of_a_print:
            last = replace(last, found=(*last.found, "taken for a measurement"))
        return [*plans, last]

    def _plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        """The solver, with the help of other frames before it, and a check after it."""
        found, shot = diagnosis, shots[0]
        if isinstance(found, Series):
            return [found.plan(shot, self.settings)]
        if self._demosaics(shot):
            from imrestore.steps.denoise.demosaicing import Demosaicing

            passes = 2 if isinstance(self.prior_for(), Combined) else 1
            plan = Demosaicing.of(shot, self.noise, self.settings, passes)
            return [plan.strengthened(self.settings.model.strength)]
        strength = self.settings.model.strength
        if self._seeks_artefacts and (
            removal := compression.removal(shot, found.noise, strength, self._of_a_print)
        ):
            return [removal]
        plans = [step(self.settings).plan(shots, found) for step in self.before]
        solver = alone = self.plan(shots, found)
        if self.automatic and alone.action and (pooled := pooling(shots, found, plans, alone)):
            plans, found = [*plans, pooled[0]], pooled[1]
            solver = self.plan(shots, found)
            solver = replace(solver, found=alone.found, reported_noise=alone.reported_noise)
        plans.append(solver)
        if (
            self._may_fall_back
            and (noise := solver.noise)
            and noise.sigma
            and _is_checked(diagnosis)
        ):
            profile = noise.profile_by_value(solver.shape[0])
            check = Check(
                shape=solver.shape,
                profile=profile,
                learned=isinstance(solver.prior, Denoiser),
                limits=solver.limits,
                # On a print, fine texture is as likely to be grain as not.
                weight=0.5 if self._of_a_print else 1,
            )
            plans.append(check)
        return [*plans, *(step(self.settings).plan(shots, found) for step in self.after)]

    @property
    def _may_fall_back(self) -> bool:
        """Whoever gives the noise's level, or asks for more smoothing, insists on the result."""
        level_given = self.noise and self.noise.level is not None
        insists = level_given or self.settings.model.strength > 1
        return self.automatic and self.iterates and not insists

    def check_degradable(self) -> None:
        if not self.noise:
            raise ConfigError("there is no noise to add; give one, such as --noise gaussian:25/255")
        super().check_degradable()


def _range_without_glare(values: Array) -> float:
    """Returns the range of most values. Lamps that far outshine the scene must not set it."""
    values = values[~np.isnan(values)]
    low, upper = np.quantile(values, [0.01, 0.75])
    if low < upper:
        values = values[values <= upper + GLARE * (upper - low)]
    return float(np.quantile(values, 0.99) - low)


def _is_checked(found: Diagnosis) -> bool:
    """Returns whether the check suits this noise. It would not keep the sum of photon counts."""
    noise = found.noise
    return bool(
        noise and noise.of_a_sensor and not (noise.has_outliers or isinstance(noise, Poisson))
    )


STEP = Denoise
