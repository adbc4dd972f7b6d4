"""The named models. Each is the data term of one law of noise."""

from typing import NamedTuple

from imrestore.noise import LAWS, Gaussian, Impulse, Noise


class Model(NamedTuple):
    name: str
    law: type[Noise]
    with_operator: str | None = None  # the model to use instead when K is not the identity
    skips_outliers: bool = False  # the noise's outliers are left out of the data term


# A law that is not listed has one model, of its own name.
LISTED = (
    Model("rof", Gaussian, "l2-tv"),
    Model("l2-tv", Gaussian),
    Model("l1-tv", Impulse, "l1-tv-deblur"),
    Model("l1-tv-deblur", Impulse),
    Model("impulse", Impulse, skips_outliers=True),
)
OWN = (Model(kind, law) for kind, law in LAWS.items() if kind == law().model(direct=True))
MODELS = {model.name: model for model in (*OWN, *LISTED)}
