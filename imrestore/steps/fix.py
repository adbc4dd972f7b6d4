"""`fix` with no list of steps: one diagnosis says whether to deblur, to denoise, or neither."""

from dataclasses import replace

from msgspec import structs

from imrestore.blur.diagnosis import can_be_estimated
from imrestore.blur.extent import Extent
from imrestore.config import Settings
from imrestore.noise.models import MODELS
from imrestore.steps.base import Shots, Step
from imrestore.steps.deblur import Deblur
from imrestore.steps.denoise import Denoise
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.options import Option
from imrestore.steps.plan import Plan

WITHOUT_BLUR = {
    Extent.NONE: "no blur",
    Extent.BACKGROUND: "no blur but a soft ground",
    Extent.UNEXPLAINED: "a blur that could not be undone",
    None: "blur not sought in such a picture",
}


class Fix(Step):
    name, uses_time, takes_volumes = "fix", True, True
    options = (
        Option(
            "steps",
            "A,B,...",
            "Exactly these steps, in this order: any of {choices}. Default: those that it needs.",
            key="steps",
        ),
    )
    examples = ("photo.jpg", "scans/ -o fixed/", "small.jpg --steps denoise,upscale --factor 3")

    def __init__(
        self, settings: Settings, denoise: Settings | None = None, deblur: Settings | None = None
    ) -> None:
        """A config may give each of its two steps settings of its own."""
        super().__init__(settings)
        denoise, deblur = denoise or settings, deblur or settings
        unblurred = structs.replace(denoise.degradation, blur=None)
        self.denoise = Denoise(Denoise.at_best(structs.replace(denoise, degradation=unblurred)))
        model = MODELS.get(deblur.model.name)
        only_denoises = model and model.with_operator and deblur.degradation.blur is None
        self.deblur = None if only_denoises else Deblur(Deblur.at_best(deblur))

    def diagnose(self, shots: Shots) -> Diagnosis:
        found = self.denoise.diagnose(shots)
        if not self.deblur:
            return found
        # The grains of speckle, and the soft edges of a scan, would pass for blur.
        of_a_camera = not shots[0].is_mosaic and (not found.noise or found.noise.of_a_sensor)
        sought = self.deblur.given or (of_a_camera and can_be_estimated(shots[0].shape))
        blur = self.deblur.blur_of(shots) if sought else None
        if blur and blur.is_present:
            return self.deblur.step_for(blur).diagnose_with(blur, shots[0])
        return replace(found, blur=blur)

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        """Returns the plan of the step that is left out."""
        blur, shape = diagnosis.blur, shots[0].shape
        if blur and blur.is_present:  # a deconvolution removes the noise too
            return Plan(name=Denoise.name, shape=shape)
        remarks = (WITHOUT_BLUR[blur.extent if blur else None],) if self.deblur else ()
        return Plan(name=Deblur.name, shape=shape, found=remarks)

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        left_out = self.plan(shots, diagnosis)
        chosen = self.deblur if self.deblur and left_out.name == Denoise.name else self.denoise
        return [*chosen.plans(shots, diagnosis), left_out]


STEP = Fix
