"""Zarr 2 and 3, plain or OME. One array is restored, within a copy of its folder."""

import base64
import copy
import math
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.image.resizing import AREA, centres, resampling, scaled
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import Scientific, axis_letters, chosen, is_image, warn_of_erasure
from imrestore.io.disk import staged
from imrestore.io.geometry import Zoom
from imrestore.io.lazy import bands
from imrestore.io.metadata import cf, ome
from imrestore.io.picture import Picture, Pixels, check_pixels

MARKS = ("zarr.json", ".zgroup", ".zarray")
XML = "OME/METADATA.ome.xml"  # where bioformats2raw puts it
KINDS = {"T": "time", "C": "channel"}
CHUNK = 512


class Zarr(Scientific):
    name, library = "Zarr", "zarr"
    streams = True
    native: Mapping[str, str] = {"attributes": "Zarr attributes", "others": "other arrays"}

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        return path is not None and any((path / mark).is_file() for mark in MARKS)

    def read(self, source: Source) -> Picture:
        import zarr

        assert source.path
        root = _opened(source.path, "r")
        nodes = {"": root} | dict(root.members(None) if isinstance(root, zarr.Group) else ())
        arrays = sorted(n for n, node in nodes.items() if isinstance(node, zarr.Array))
        pyramids = {
            name: levels for name in sorted(nodes) if (levels := _levels(name, nodes[name]))
        }
        smaller = {level for levels in pyramids.values() for level in levels[1:]}
        images = [name for name in arrays if is_image(nodes[name]) and name not in smaller]
        wanted = (source.dataset or "").strip("/")
        wanted = pyramids[wanted][0] if wanted and wanted in pyramids else wanted
        if wanted in smaller:
            raise RestoreError(f"{wanted} is a reduced copy; leave out --dataset, or give level 0")
        name = chosen([n for n in images if "labels" not in n.split("/")[:-1]], wanted, images)
        array: Any = nodes[name]
        if not smaller <= set(arrays):
            raise ValueError("a level of its pyramid is not within it")
        check_pixels(array.shape, source.max_pixels)

        pixels, rescale, nodata = cf.decoded(array, _attributes(array), source)
        picture = Picture.guessed(pixels)
        group = next((key for key, levels in pyramids.items() if levels[0] == name), None)
        levels = [name] if group is None else pyramids[group]
        names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(
            array.metadata, "dimension_names", ()
        )
        described = None if group is None else _multiscales(nodes[group].attrs.asdict())[0]
        axes: list[Any] = described.get("axes", "tczyx") if described else names or []
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
        letters = axis_letters(
            [axis["type"] if axis.get("type") in KINDS.values() else axis["name"] for axis in axes]
        )
        if letters and len(letters) == array.ndim:
            picture = Picture(picture.pixels, letters)
            if described:
                _measure(picture, described, axes)
        picture.rescale, picture.nodata = rescale, nodata
        if (source.path / XML).is_file():
            series = int(group) if group and group.isdigit() else 0
            voxel, picture.optics = ome.described((source.path / XML).read_bytes(), series)
            picture.voxel = picture.voxel or voxel
        picture.native = {"where": source.path, "group": group, "levels": levels}
        picture.native["images"] = {name for name in arrays if is_image(nodes[name])}
        picture.native["others"] = len(arrays) > len(levels)
        picture.native["attributes"] = any(node.attrs for node in nodes.values())
        return picture

    def save(self, path: Path, picture: Picture) -> None:
        with staged(path, self.recognises(None, path)) as folder:  # type: ignore[arg-type]
            if picture.native:
                _rewrite(folder, picture)
            else:
                _create(folder, *self.arranged(picture), picture.voxel)

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        if picture.native["others"]:
            warn("its other arrays are copied at their old size")
        return picture.native


def _opened(path: Path, mode: Any) -> Any:
    """Consolidated metadata may be out of date."""
    import zarr

    try:
        return zarr.open_array(path, mode=mode)
    except (ValueError, FileNotFoundError):
        return zarr.open_group(path, mode=mode, use_consolidated=False)


def _attributes(array: Any) -> dict[str, Any]:
    """Reads CF's attributes. xarray keeps the fill value apart in Zarr 2, and packed in 3."""
    attributes = array.attrs.asdict()
    if "_ARRAY_DIMENSIONS" in attributes and array.metadata.zarr_format == 2:
        return {"_FillValue": array.fill_value} | attributes
    if isinstance(packed := attributes.get("_FillValue"), str) and len(packed) == 12:
        attributes["_FillValue"] = float(np.frombuffer(base64.b64decode(packed), "<f8")[0])
    return attributes


def _multiscales(attributes: Any) -> list[Any]:
    return attributes.get("ome", attributes).get("multiscales", [])


def _levels(name: str, node: Any) -> list[str]:
    """The arrays of a group's pyramid, largest first."""
    described = _multiscales(node.attrs.asdict())[:1]
    return [
        f"{name}/{level['path']}".strip("/") for each in described for level in each["datasets"]
    ]


def _measure(picture: Picture, described: Any, axes: list[Any]) -> None:
    sizes = np.ones(len(axes))
    for holder in (described, described["datasets"][0]):
        for step in holder.get("coordinateTransformations", ()):
            sizes *= step.get("scale", 1)
    for letter, axis, size in zip(picture.axes, axes, sizes, strict=True):
        picture.voxel |= ome.voxel_of({letter: size}, axis.get("unit"))
    if set("ZYX") <= set(picture.axes) and not picture.voxel and sizes.min() > 0:
        picture.proportions = tuple(float(sizes[picture.axes.index(axis)]) for axis in "ZYX")


def _create(folder: Path, pixels: Pixels, axes: str, voxel: dict[str, float]) -> None:
    """OME-Zarr 0.4, which the most viewers read."""
    import zarr

    named = [
        {"name": axis.lower(), "type": KINDS.get(axis, "space")}
        | ({"unit": "micrometer"} if axis in voxel else {})
        for axis in axes
    ]
    scale = {"type": "scale", "scale": [voxel.get(axis, 1.0) for axis in axes]}
    level = {"path": "0", "coordinateTransformations": [scale]}
    described: Any = {"multiscales": [{"version": "0.4", "axes": named, "datasets": [level]}]}
    array = zarr.create_group(folder, zarr_format=2, attributes=described).create_array(
        "0",
        shape=pixels.shape,
        dtype=pixels.dtype,
        chunks=(*[1] * (len(axes) - 2), *(min(n, CHUNK) for n in pixels.shape[-2:])),
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    _fill(array, pixels, (1,) * len(axes), np.asarray)


def _rewrite(folder: Path, picture: Picture) -> None:
    import zarr

    source, levels, zoom = picture.native["where"], picture.native["levels"], picture.zoom
    pixels, replaced = picture.pixels, {source / level for level in levels}
    if picture.erased and (others := picture.native["images"] - set(levels)):
        warn_of_erasure("other images")
        replaced |= {source / name for name in others}

    def left_out(parent: str, names: list[str]) -> list[str]:
        return [n for n in names if Path(parent, n) in replaced or n.startswith(".imrestore-")]

    if source not in replaced:
        shutil.copytree(source, folder, ignore=left_out, copy_function=shutil.copyfile)
        for place in (folder, *folder.rglob("*/")):  # those of a read-only input are read-only
            place.chmod(place.stat().st_mode | 0o700)
    first = _opened(source / levels[0], "r")
    growth = [n / k for n, k in zip(pixels.shape, first.shape, strict=True)]
    for level in levels:
        old = _opened(source / level, "r")
        like = {key: getattr(old, key) for key in ("chunks", "shards", "compressors")}
        if old.metadata.zarr_format == 3:
            like |= {
                key: getattr(old.metadata, key) for key in ("dimension_names", "chunk_key_encoding")
            }
        else:
            like["chunk_key_encoding"] = {
                "name": "v2",
                "separator": old.metadata.dimension_separator,
            }
        stored, stale = cf.encoding(picture, old.dtype, _attributes(old))
        dtype = stored(np.zeros(0, pixels.dtype)).dtype
        if dtype.name == old.dtype.name and ("_FillValue" not in stale or old.fill_value is None):
            like["fill_value"] = old.fill_value
        elif "_ARRAY_DIMENSIONS" in old.attrs:  # or zero would be read as missing
            like["fill_value"] = np.nan if dtype.kind == "f" else None
        new = zarr.create_array(
            folder / level,
            shape=tuple(map(scaled, old.shape, growth)),
            dtype=dtype,
            attributes={k: v for k, v in old.attrs.asdict().items() if k not in stale},
            zarr_format=old.metadata.zarr_format,
            **like,
        )
        _fill(new, pixels, _factors(picture, level, first.shape, old.shape), stored)
    if zoom != 1 and (group := picture.native["group"]) is not None:
        _refine(_opened(folder / group, "r+"), growth)
    if (folder / XML).is_file() and (zoom != 1 or first.dtype.name != pixels.dtype.name):
        warn(f"{XML} still gives the input's size and type")
    for mark in (*folder.rglob(".zmetadata"), *folder.rglob("zarr.json")):
        if mark.name == ".zmetadata" or '"consolidated_metadata": {' in mark.read_text("utf-8"):
            zarr.consolidate_metadata(mark.parent)


def _refine(group: Any, growth: list[float]) -> None:
    """Describes smaller voxels. A translation is the place of the first one's centre."""
    attributes = copy.deepcopy(group.attrs.asdict())
    for level in _multiscales(attributes)[0]["datasets"]:
        if steps := level.get("coordinateTransformations"):
            old = np.array(steps[0]["scale"])
            start = steps[1]["translation"] if steps[1:] else 0
            level["coordinateTransformations"] = [
                {"type": "scale", "scale": (old / growth).tolist()},
                {"type": "translation", "translation": (start + (old / growth - old) / 2).tolist()},
            ]
    group.attrs.put(attributes)


def _factors(picture: Picture, level: str, first: Shape, own: Shape) -> tuple[float, ...]:
    """Returns how many times smaller a level is: as its scale says, or else as its size does."""
    by_size = np.divide(first, own)
    if (group := picture.native["group"]) is not None:
        (described, *_) = _multiscales(_opened(picture.native["where"] / group, "r").attrs.asdict())
        sets = [described["datasets"][i] for i in (picture.native["levels"].index(level), 0)]
        steps = [(each.get("coordinateTransformations") or [{}])[0].get("scale") for each in sets]
        if all(steps) and (abs(np.divide(first, by_scale := np.divide(*steps)) - own) < 1).all():
            return tuple(by_scale.tolist())
    whole = np.rint(by_size).clip(1)
    return tuple(np.where(abs(first / whole - own) < 1, whole, by_size).tolist())


def _fill(
    array: Any, pixels: Pixels, factors: tuple[float, ...], stored: Callable[[Array], Array]
) -> None:
    """With the mean of the pixels that each of its own covers."""
    for band in bands(array.shape, math.ceil(math.prod(factors)) * pixels.dtype.itemsize):
        parts = [p if isinstance(p, slice) else slice(p, p + 1) for p in band]
        parts += [slice(None)] * (array.ndim - len(parts))
        places = [
            centres(n, k)[part] for n, k, part in zip(array.shape, factors, parts, strict=True)
        ]
        window = [
            slice(min(int(at[0] - k / 2), n - 1), math.ceil(at[-1] + k / 2))
            for at, k, n in zip(places, factors, pixels.shape, strict=True)
        ]
        block = pixels[*window]
        for axis in np.flatnonzero(np.array(factors) != 1):
            lines = np.moveaxis(block, axis, 0)
            at = np.minimum(places[axis] - window[axis].start, len(lines) - 0.5)
            means = resampling(len(lines), at, factors[axis], AREA) @ lines.reshape(len(lines), -1)
            block = np.moveaxis(means.reshape(-1, *lines.shape[1:]), 0, axis)
        whole = pixels.dtype.kind in "iu" and block.dtype.kind == "f"
        array[*parts] = stored((np.rint(block) if whole else block).astype(pixels.dtype))
