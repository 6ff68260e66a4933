"""The files that belong to an image beside them, such as its world file or its mask."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from . import metadata
from .picture import Admit, Picture
from .sliceable import with_new_axis

_AFTER_THE_NAME = (".aux.xml", ".msk", ".ovr", ".msk.ovr", ".xml", ".xmp", ".vat.dbf", ".vat.cpg")
_AFTER_THE_STEM = (
    ".wld",
    ".prj",
    ".tab",
    ".rpb",
    ".imd",
    "_rpc.txt",
    ".xmp",
    ".aux",
    ".rrd",
    ".clr",
)
_OF_THE_OLD_PIXELS = (".ovr", ".rrd", ".aux", ".vat.dbf", ".vat.cpg")
_OME_COMPANION = ".companion.ome"


def names_for(image: str, names: Collection[str]) -> list[str]:
    """Those of a folder's names that belong to one of its images."""
    path = Path(image)
    endings = (*_AFTER_THE_STEM, *_world_suffixes(path))
    wanted = [(image, ending) for ending in _AFTER_THE_NAME] + [(path.stem, e) for e in endings]
    spellings = (start + own for start, ending in wanted for own in (ending, ending.upper()))
    return list(dict.fromkeys(name for name in spellings if name in names))


def companions_for(image: str, companions: Sequence[str]) -> list[str]:
    """OME's describe all the files of a folder."""
    return list(companions) if ".ome." in image.lower() else []


def is_companion(name: str) -> bool:
    return name.lower().endswith(_OME_COMPANION)


def read(picture: Picture, source: Path, sidecars: Sequence[Path], admit: Admit) -> None:
    """Takes in what they say of the samples."""
    from . import read as read_picture

    for path in sidecars:
        if path.suffix.lower() == ".msk":
            mask = read_picture(path, admit)
            picture.resources.callback(mask.close)
            raster, valid = picture.rasters[0], mask.rasters[0].pixels
            if raster.channel_axis is not None and len(valid.shape) == 2:
                valid = with_new_axis(valid, raster.channel_axis)
            sides = zip(valid.shape, raster.pixels.shape, strict=False)
            if len(valid.shape) != len(raster.pixels.shape) or any(
                a not in (1, b) for a, b in sides
            ):
                raise ValueError(f"its mask {path.name} has another shape")
            raster.valid = valid
        elif path.suffix.lower() in (".wld", ".prj", *_world_suffixes(source)):
            for raster in picture.rasters:
                raster.is_class_map = raster.palette is not None


def carried(
    picture: Picture, source: Path, target: Path, sidecars: Sequence[Path]
) -> Iterator[tuple[Path, bytes]]:
    """Where each goes, and with what contents."""
    for path in sidecars:
        name = path.name
        if name.lower().endswith(_OF_THE_OLD_PIXELS):
            picture.lose(f"{name}, which describes the old pixels")
            continue
        if name.startswith(source.name + "."):
            name = target.name + name.removeprefix(source.name)
        elif path.suffix.lower() in _world_suffixes(source) and target.suffix != source.suffix:
            name = target.stem + ".wld"
        elif not is_companion(name):
            name = target.stem + name.removeprefix(source.stem)
        contents = path.read_bytes()
        if name.lower().endswith(".aux.xml"):
            contents = metadata.without_statistics(picture, contents)
        if not (target.with_name(name).exists() and target.with_name(name).samefile(path)):
            yield target.with_name(name), contents


def _world_suffixes(image: Path) -> tuple[str, ...]:
    suffix = image.suffix.lower()
    return (suffix[:2] + suffix[-1:] + "w", suffix + "w") if len(suffix) > 2 else ()
