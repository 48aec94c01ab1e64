"""Images as samples: one file, or a folder with a subfolder for each class."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir import limits
from tablenet_ir.ir.columns import Slot
from tablenet_ir.support import progress
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning

if TYPE_CHECKING:
    from PIL.Image import Image

SUFFIXES = (
    ".bmp",
    ".gif",
    ".jpeg",
    ".jpg",
    ".pbm",
    ".pgm",
    ".png",
    ".ppm",
    ".tif",
    ".tiff",
    ".webp",
)
# Pillow's decoders for those files. Some of its others start outside programs.
_FORMATS = ("BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP")
_MODES = {1: "L", 3: "RGB", 4: "RGBA"}  # by the number of channels
_16_BITS_TO_8 = 255 / 65535


@dataclass(frozen=True)
class _Layout:
    """How an input wants its pixels. `size` is the width and height, unless the images decide."""

    channels: int
    size: tuple[int, int] | None
    channels_first: bool = False


@dataclass(frozen=True)
class Images:
    """`files` lie under `folder`, and are sorted by their paths."""

    folder: Path
    files: tuple[Path, ...]

    @classmethod
    def at(cls, path: Path) -> Images:
        if not path.is_dir():
            return cls(path.parent, (Path(path.name),))
        files = [Path(os.path.relpath(file, path)) for file in _walk(path, set())]
        if not files:
            raise TableNetError(
                f"cannot read {path}: it is a folder without images ({', '.join(SUFFIXES)})"
            )
        return cls(path, tuple(sorted(files)))

    @property
    def names(self) -> list[str]:
        return [file.as_posix() for file in self.files]

    @property
    def classes(self) -> list[str] | None:
        """The subfolder of each image, if all lie in one."""
        if all(len(file.parts) > 1 for file in self.files):
            return [file.parts[0] for file in self.files]
        return None

    def pixels(self, slot: Slot) -> Array:
        """Numbers from 0 to 255, in the channels, size and order of axes that the input has."""
        first = self._open(self.files[0])
        layout = _layout(slot, first)
        size = layout.size or first.size
        if len(self.files) * size[0] * size[1] * layout.channels > limits.MAX_DATA_ELEMENTS:
            raise TableNetError(
                f"the images in {self.folder} are past the limit of "
                f"{limits.MAX_DATA_ELEMENTS:,} elements; use fewer"
            )
        from PIL.Image import Resampling

        found, resized = [], []
        for file in progress.track(self.files, "reading images"):
            image = self._open(file).convert(_MODES[layout.channels])
            if image.size != size:
                resized.append(f"{file} has {image.width} x {image.height}")
                image = image.resize(size, Resampling.BILINEAR)
            found.append(np.asarray(image).reshape(size[1], size[0], layout.channels))
        if resized:
            warnings.warn(
                f"{len(resized)} of the images in {self.folder} were stretched to {size[0]} x "
                f"{size[1]} pixels, without cropping ({resized[0]})",
                TableNetWarning,
                stacklevel=2,
            )
        x = np.moveaxis(np.stack(found), -1, 1) if layout.channels_first else np.stack(found)
        return x if slot.size is None else x.reshape(len(x), *(n or 1 for n in slot.shape))

    def _open(self, file: Path) -> Image:
        """The picture upright, with 8 bits for each channel."""
        from PIL import Image, ImageOps, UnidentifiedImageError

        path = self.folder / file
        try:
            with (
                warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning),
                Image.open(path, formats=_FORMATS) as opened,
            ):
                image = ImageOps.exif_transpose(opened)
        except UnidentifiedImageError:
            raise TableNetError(f"{path} is not an image, or is damaged") from None
        except Exception as error:  # Pillow's decoders share no narrower base
            reason = getattr(error, "strerror", None) or error
            raise TableNetError(f"cannot read the image {path}: {reason}") from None
        if image.mode == "F":
            raise TableNetError(f"{path} holds floats, not pixels; save such data as .npy")
        if image.mode.startswith("I"):
            levels = np.clip(np.rint(np.asarray(image) * _16_BITS_TO_8), 0, 255)
            return Image.fromarray(levels.astype(np.uint8))
        return image.convert("RGBA") if image.mode == "P" else image


def _walk(folder: Path, seen: set[Path]) -> list[Path]:
    """The images at any depth, without hidden files. Links are followed, but not in circles."""
    if (real := folder.resolve()) in seen:
        return []
    try:
        entries = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    except OSError as error:
        raise TableNetError(f"cannot read {folder}: {error.strerror}") from None
    inner = (file for path in entries if path.is_dir() for file in _walk(path, seen | {real}))
    return [*(path for path in entries if is_image(path) and not path.is_dir()), *inner]


def is_image(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _layout(slot: Slot, first: Image) -> _Layout:
    shape = slot.shape
    while len(shape) > 3 and shape[0] == 1:
        shape = shape[1:]
    match shape:
        case (int(channels), height, width) if _comes_first(channels, width):
            return _Layout(channels, _size(width, height), channels_first=True)
        case (height, width, int(channels)) if channels in _MODES:
            return _Layout(channels, _size(width, height))
        case (height, width):
            return _Layout(1, _size(width, height))
        case (length,) if length == first.width * first.height:
            return _Layout(1, first.size)
    raise TableNetError(
        f"the input {slot.label!r} has the shape {list(slot.shape)}, which does not show how to "
        f"lay out an image of {first.width} x {first.height} pixels; save the samples as .npy"
    )


def _comes_first(first: int, last: int | None) -> bool:
    """Whether the first of three axes counts the channels. Four channels are the rarest."""
    return first in (1, 3) or (first in _MODES and last not in (1, 3))


def _size(width: int | None, height: int | None) -> tuple[int, int] | None:
    return None if width is None or height is None else (width, height)
