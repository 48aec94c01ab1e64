"""Where TableNet keeps what it has built."""

from __future__ import annotations

import os
import sys
from pathlib import Path

FOLDER_VARIABLE = "TABLENET_CACHE_DIR"


def folder() -> Path:
    """The cache's folder, which may not exist yet."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return Path(chosen)
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or usual
    return Path(os.path.expanduser(base)) / "tablenet"
