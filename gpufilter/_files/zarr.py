"""Zarr arrays and groups, with OME-Zarr's pyramids. All that is not an image is copied."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import levels
from .format import Format
from .npy import raster_of_array
from .picture import Admit, Picture, Raster
from .sliceable import Computed, Sliceable, block_shape, copy

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_CHANNEL_NAMES = ("c", "band", "bands", "channel", "channels", "rgb")
_NEW_CHUNK_SIDE = 1024


class _Image(NamedTuple):
    arrays: list[Any]  # the full size, and then the smaller levels
    averages: bool


class _Own(NamedTuple):
    source: Path
    images: list[_Image]


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in _METADATA[:3])


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    import zarr

    root: Any = zarr.open(path, mode="r")
    if is_group := hasattr(root, "members"):
        root = zarr.open_group(path, mode="r", use_consolidated=False)
    picture.own = _Own(path, [])
    for arrays, names in _images(picture, root):
        full = arrays[0]
        raster = _raster(full, names)
        chunk_bytes = math.prod(full.shards or full.chunks) * full.dtype.itemsize
        picture.rasters.append(raster)
        admit(sum(own.pixel_count for own in picture.rasters), 2 * chunk_bytes)
        averages = (
            len(arrays) > 1 and levels.may_average(raster) and levels.was_averaged(*arrays[:2])
        )
        picture.own.images.append(_Image(arrays, averages))
        if len(arrays) > 1:
            picture.own_features.append("the smaller levels")
    if not picture.rasters:
        raise ValueError("the Zarr group holds no image")
    if root.attrs or is_group:
        picture.own_features.append("Zarr's attributes, and any other arrays")


def _images(picture: Picture, node: Any) -> Iterator[tuple[list[Any], list[str]]]:
    """Each one's levels, and the names of its axes."""
    if not hasattr(node, "members"):
        yield [node], _axis_names(node)
        return
    attributes = node.attrs.get("ome", node.attrs)
    if "labels" in attributes or "image-label" in attributes:
        picture.note("the label images were copied as they are")
        return
    for pyramid in attributes.get("multiscales", ())[:1]:
        axes = [
            axis
            if isinstance(axis, str)
            else "c"
            if axis.get("type") == "channel"
            else axis["name"]
            for axis in pyramid.get("axes", "tczyx")
        ]
        yield [node[level["path"]] for level in pyramid["datasets"]], axes
    if len(attributes.get("multiscales", ())) > 1:
        raise ValueError("a group with several pyramids is not supported")
    members = dict(sorted(node.members()))
    named = (
        str(m.attrs.get(key, ""))
        for m in (node, *members.values())
        for key in ("coordinates", "bounds")
    )
    coordinates = " ".join(named).split()
    for name, member in members.items():
        if hasattr(member, "members"):
            yield from _images(picture, member)
        elif "multiscales" not in attributes and member.ndim >= 2 and name not in coordinates:
            yield [member], _axis_names(member)


def _axis_names(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return [str(name) for name in names or ()]


def _raster(array: Any, names: list[str]) -> Raster:
    pixels = Computed(array.shape, array.dtype, lambda region: np.asarray(array[region]))
    raster = raster_of_array(pixels)
    if len(names) == array.ndim:
        channels = [axis for axis, name in enumerate(names) if name.lower() in _CHANNEL_NAMES]
        raster = Raster(pixels, channels[0] if channels else None, "bands" if channels else "grey")
        raster.window_axes = tuple(axis for axis in range(array.ndim) if axis not in channels)
    # Zarr's own fill value is for unwritten chunks. Only xarray's marks what is missing.
    is_xarrays = "_ARRAY_DIMENSIONS" in array.attrs and bool(array.fill_value)  # 0 is the default
    missing = array.attrs.get("_FillValue", array.fill_value if is_xarrays else None)
    if isinstance(missing, str):  # xarray spells a float as its bytes
        import base64

        missing = np.frombuffer(base64.b64decode(missing), "<f8")[0]
    raster.nodata = None if missing is None else np.asarray(missing).item()
    return raster


def _write(picture: Picture, folder: Path) -> None:
    import zarr

    if picture.own is None:
        raster = picture.rasters[0]
        shape, plane = raster.pixels.shape, (*raster.spatial_axes[-2:], raster.channel_axis)
        chunks = [max(min(n, _NEW_CHUNK_SIDE), 1) if a in plane else 1 for a, n in enumerate(shape)]
        _fill(
            zarr.create_array(folder, shape=shape, dtype=raster.pixels.dtype, chunks=chunks),
            raster.pixels,
        )
        return
    source, images = picture.own
    _copy_all_but_chunks(source, folder, {array.path for image in images for array in image.arrays})
    is_retyped = False
    for raster, image in zip(picture.rasters, images, strict=True):
        pixels = raster.pixels
        for index, old in enumerate(image.arrays):
            if index:
                pixels = levels.reduced(pixels, old.shape, averages=image.averages)
                picture.note("the smaller levels were made anew")
            if old.dtype.newbyteorder("=") == pixels.dtype:
                new = zarr.open_array(folder / old.path, mode="r+")
            else:
                new, is_retyped = _retyped(old, folder / old.path, pixels.dtype), True
            _fill(new, pixels)
            pixels = new
    if is_retyped and images[0].arrays[0].path:  # in a group, which may list its arrays' types
        zarr.consolidate_metadata(str(folder))


def _retyped(old: Any, path: Path, dtype: np.dtype) -> Any:
    import zarr

    return zarr.create_array(
        path,
        shape=old.shape,
        dtype=dtype,
        chunks=old.chunks,
        shards=old.shards,
        attributes={name: value for name, value in old.attrs.items() if name != "_FillValue"},
        dimension_names=getattr(old.metadata, "dimension_names", None),
        zarr_format=old.metadata.zarr_format,
        chunk_key_encoding=getattr(old.metadata, "chunk_key_encoding", None)
        or {"name": "v2", "separator": old.metadata.dimension_separator},
        overwrite=True,
    )


def _fill(array: Any, pixels: Sliceable) -> None:
    copy(pixels, array, block_shape(pixels, array.shards or array.chunks))


def _copy_all_but_chunks(source: Path, target: Path, arrays: set[str]) -> None:
    """Without the permissions, which may forbid writing."""
    filtered = {source / path for path in arrays}
    for name, subfolders, files in os.walk(source, followlinks=True):
        folder = Path(name)
        if folder in filtered:
            subfolders.clear()
            files = [file for file in files if file in _METADATA]
        (own := target / folder.relative_to(source)).mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(folder / file, own / file)


FORMAT = Format("zarr", "Zarr", (".zarr",), signature=None, read=_read, write=_write, streams=True)
