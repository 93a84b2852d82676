"""Files in a checkout of QComp."""

from pathlib import Path

from sgps_storm.base.errors import InputError


def find(folder: Path, name: str) -> Path:
    """QComp's repository keeps each model in a folder of its own, so look at any depth."""
    found = min(folder.rglob(name), key=lambda path: (len(path.parts), path), default=None)
    if found is None:
        raise InputError(f"QComp's file {name} is not in {folder}.")
    return found
