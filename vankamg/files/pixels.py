"""From a picture's pixels to one value each. Grey that was saved as colour is grey again."""

import numpy as np

from ..inputs.checks import first_index
from .stored import Source, UnreadableError

_SAVE_AS_GREY = (
    "Save it as plain grey (with tifffile, pass photometric='minisblack', and for a stack "
    "metadata={'axes': 'ZYX'})."
)


def through_palette(indices: np.ndarray, palette: np.ndarray, source: Source) -> np.ndarray:
    """The greys of a grey palette. A coloured palette only paints labels, which are kept."""
    is_used = np.zeros(256, bool)
    is_used[indices] = True
    shown = palette[np.flatnonzero(is_used)].astype(int)
    # One slice may use only the greys of a palette that paints the others.
    if np.ptp(palette if source.series else shown, axis=1).any():
        return indices
    if (np.diff(shown[:, 0]) < 0).any():
        warn_of_inversion(source, "The picture counted: its white is high")
    return palette[:, 0].astype(np.uint8)[indices]


def warn_of_inversion(source: Source, which_counted: str) -> None:
    source.warn(
        "the picture and its stored values differ, as its look-up table is inverted. "
        f"{which_counted}. For the opposite phases, give conductivity --invert."
    )


def grey(pixels: np.ndarray) -> np.ndarray:
    """The one value of each pixel, whose channels are the last axis."""
    if pixels.shape[-1] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
        if (alpha != opaque).any():
            raise UnreadableError(
                f"its last channel is not opaque at {first_index(alpha != opaque)}, so the value "
                f"there is unclear. {_SAVE_AS_GREY}"
            )
    first, *others = np.moveaxis(pixels, -1, 0)
    for channel in others:
        if (channel != first).any():
            index = first_index(channel != first)
            raise UnreadableError(
                f"it is in colour: the pixel at {index} is {pixels[index].tolist()}. "
                + _SAVE_AS_GREY
            )
    return first
