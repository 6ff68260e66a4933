"""AVIF. Pillow keeps the metadata but knows only 8 bits of sRGB, so imagecodecs takes the rest."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .. import _threads
from .boxes import boxes_of, name_of
from .format import Format
from .picture import Admit, Picture, interleaved

_SRGB = {(1, 13), (2, 2), (1, 2), (2, 13)}  # primaries and transfer; 2 is unspecified
_UNDERSTOOD = (b"ispe", b"pixi", b"av1C", b"colr", b"auxC", b"irot", b"imir")


class _Deep(NamedTuple):
    """Of more than 8 bits, or in another colour space."""

    options: dict[str, Any]


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    from PIL.AvifImagePlugin import AvifImageFile

    from . import pillow

    data = path.read_bytes()
    meta = dict(boxes_of(dict(boxes_of(data)).get(b"meta", b"")[4:]))
    properties = boxes_of(dict(boxes_of(meta.get(b"iprp", b""))).get(b"ipco", b""))
    flags = next((body[2] for kind, body in properties if kind == b"av1C" and len(body) > 2), 0)
    bits = 12 if flags & 0x60 == 0x60 else 10 if flags & 0x40 else 8
    subsampling = {0: "4:4:4", 8: "4:2:2"}.get(flags & 12, "4:2:0")
    spaces = [body for kind, body in properties if kind == b"colr" and body.startswith(b"nclx")]
    primaries, transfer, matrix = struct.unpack_from(">4xHHH", spaces[0]) if spaces else (2, 2, 2)
    for kind in sorted({kind for kind, _ in properties} - set(_UNDERSTOOD)):
        picture.lose(name_of(kind))
    if b"tmap" in meta.get(b"iinf", b"") or b"thmb" in meta.get(b"iref", b""):
        picture.lose("the gain map or thumbnail")
    with AvifImageFile(path) as image:
        if bits == 8 and (primaries, transfer) in _SRGB:
            picture.own = pillow.read(image, picture, admit) | {"subsampling": subsampling}
            return
        if image.n_frames > 1:
            raise ValueError("an AVIF animation is supported only in 8 bits of sRGB")
        admit(image.width * image.height, 8 * image.width * image.height)
        for name in sorted(image.info.keys() & {"icc_profile", "exif", "xmp"}):
            picture.lose(f"the {name} of an AVIF beyond 8 bits of sRGB")
    import imagecodecs

    picture.rasters = [interleaved(imagecodecs.avif_decode(data), white=2**bits - 1)]
    picture.own_features = [] if (primaries, transfer) in _SRGB else ["its colour space"]
    options = {"bitspersample": bits, "pixelformat": subsampling.replace(":", "")}
    picture.own = _Deep(options | {"primaries": primaries, "transfer": transfer, "matrix": matrix})


def _write(picture: Picture, file: BinaryIO) -> None:
    import imagecodecs

    from . import pillow

    quality, speed = picture.quality_for("AVIF"), picture.settings.by_compression(9, 7, 5)
    threads = _threads.thread_count()
    if isinstance(picture.own, _Deep):
        pixels = np.ascontiguousarray(picture.rasters[0].pixels)
        options = picture.own.options | {"speed": speed, "numthreads": threads}
        file.write(imagecodecs.avif_encode(pixels, min(quality, 99), **options))  # 100 takes RGB
    else:
        images = pillow.images_of(picture)
        pillow.write(picture, file, images, quality=quality, speed=speed, max_threads=threads)


FORMAT = Format(
    "avif",
    "AVIF",
    suffixes=(".avif",),
    signature=rb"....ftyp.{0,40}avi[fs]",
    read=_read,
    write=_write,
    dtypes=("uint8",),
    keeps=("alpha", "icc_profile", "exif"),
)
