"""The precision of a model's products, and the error when its numbers do not fit that."""

from pipeline.errors import InputError
from pipeline.models.folder import ModelFiles
from pipeline.models.stored_tensors import list_tensors
from pipeline.settings.inputs import ModelSettings, Precision

_CURES = {
    "float16": "It ends at 65,504. Set model.precision=bfloat16 or float32, which reach far higher.",
    "float32": "Its weights are probably damaged, or its training diverged. Try another copy or checkpoint.",
}


def precision_of(settings: ModelSettings, files: ModelFiles) -> Precision:
    """`model.precision`, with `half` decided. A model that was trained in bfloat16 may exceed float16's range."""
    if settings.precision != "half":
        return settings.precision
    return "bfloat16" if any(tensor.is_bfloat16 for tensor in list_tensors(files.weights).values()) else "float16"


def not_finite(precision: Precision) -> InputError:
    """The error for logits or keys that hold a NaN or an infinity."""
    cure = _CURES.get(precision, "Set model.precision=float32.")
    return InputError(f"the model gave numbers that are not finite in {precision}. {cure}")
