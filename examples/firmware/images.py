"""Writes the first few images of an archive as a C header; they stand in for a camera."""

import sys
from pathlib import Path

import numpy as np

COUNT = 6

archive, header = sys.argv[1:]
pixels = np.rint(np.load(archive)["image"][:COUNT] * 255).astype(int).reshape(COUNT, -1)
rows = ",\n".join("    {" + ", ".join(map(str, image)) + "}" for image in pixels)
Path(header).write_text(
    f"static const uint8_t images[{COUNT}][{pixels.shape[1]}] = {{\n{rows}}};\n"
)
