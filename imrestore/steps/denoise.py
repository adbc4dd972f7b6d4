"""Denoising: the operator is the identity."""

from dataclasses import replace

from imrestore.diagnosis import Diagnosis
from imrestore.errors import ConfigError
from imrestore.images.arrays import Array
from imrestore.interface import options
from imrestore.operators import Identity
from imrestore.priors import Adaptive, Combined
from imrestore.priors.observation import Observation
from imrestore.steps.base import Shots
from imrestore.steps.check import Check
from imrestore.steps.light import RestoreLight
from imrestore.steps.minimisation import Formulation, Minimisation
from imrestore.steps.plan import Place, Plan
from imrestore.steps.points import KeepPoints
from imrestore.steps.policy import Policy
from imrestore.steps.repairs import REPAIRS
from imrestore.steps.variational import Variational, picture_rule


class Denoising(Formulation):
    direct = True

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z = z.astype(dtype, copy=False)
        return Observation(z, Identity(z.shape), z)


class Denoise(Variational):
    name, action, direct = "denoise", "removed the noise", True
    options = (options.MODEL, options.NOISE, options.REPAIRS)
    examples = ("photo.png", "photo.jpg --config best", "scans/ -o clean/ --config l1-tv")
    before, after = REPAIRS, (RestoreLight, KeepPoints)
    default_prior, best_prior = Adaptive, Combined

    def plan(self, shots: Shots, diagnosis: Diagnosis, policy: Policy) -> Plan:
        prior, rule = self.prior_for(policy), picture_rule(diagnosis, None)
        plan = self.minimisation(shots[0], diagnosis, policy, Denoising(), prior, rule)
        if not plan.noise or plan.noise.sigma or plan.noise.level or self.noise or self.lam:
            return plan
        mild = float(f"{plan.scale / 50:.1g}")  # 16-bit data often span little of their range
        hint = f"found nothing to remove; to insist, give --noise gaussian:{mild:g}"
        return replace(plan, found=(hint,), action="" if policy.adapts else plan.action)

    def plans(self, shots: Shots, diagnosis: Diagnosis, policy: Policy) -> list[Plan]:
        """Returns them with a check, which looks at what the solver has done."""
        learned, noise = self.prior_for(policy).undoes_tone, diagnosis.noise
        if noise and noise.profile and not policy.restores_light:
            noise = replace(noise, profile=replace(noise.profile, tone=None))
        rest = replace(policy, restores_light=policy.restores_light and not learned)
        plans = super().plans(shots, replace(diagnosis, noise=noise), rest)
        solver = plans[place := len(self.before)]
        assert isinstance(solver, Minimisation)
        if policy.checks and (noise := solver.noise) and noise.sigma and not noise.has_outliers:
            profile = noise.profile_for(shots[0].shape[0]).in_units(-noise.black, 1)
            check = Check(
                shape=solver.shape, profile=profile, learned=learned, limits=solver.limits
            )
            plans.insert(place + 1, check)
        return plans

    def check_degradable(self) -> None:
        if not self.noise:
            raise ConfigError("there is no noise to add; give one, such as --noise gaussian:25/255")
        super().check_degradable()


STEP = Denoise
