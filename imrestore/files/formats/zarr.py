"""Zarr 2 and 3, plain or OME. One array is restored, within a copy of its folder."""

import copy
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.files.base.format import Source
from imrestore.files.base.scientific import Scientific, axis_letters, chosen, is_image, pixels_of
from imrestore.files.disk import staged
from imrestore.files.lazy import bands
from imrestore.files.metadata import ome
from imrestore.files.picture import Picture, Pixels, check_pixels
from imrestore.images.arrays import Array, Shape

MARKS = ("zarr.json", ".zgroup", ".zarray")
XML = "OME/METADATA.ome.xml"  # where bioformats2raw puts it
KINDS = {"T": "time", "C": "channel"}
CHUNK = 512


class Zarr(Scientific):
    name, library = "Zarr", "zarr"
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
        check_pixels(array.shape, source.max_pixels)

        picture = Picture.guessed(pixels_of(lambda: array, source))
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
        if (source.path / XML).is_file():
            series = int(group) if group and group.isdigit() else 0
            voxel, picture.optics = ome.described((source.path / XML).read_bytes(), series)
            picture.voxel = picture.voxel or voxel
        picture.native = {"where": source.path, "group": group, "levels": levels, "zoom": 1}
        picture.native["others"] = len(arrays) > len(levels)
        picture.native["attributes"] = any(node.attrs for node in nodes.values())
        return picture

    def save(self, path: Path, picture: Picture) -> None:
        with staged(path, self.recognises(None, path)) as folder:  # type: ignore[arg-type]
            if picture.native:
                _rewrite(folder, picture)
            else:
                _create(folder, *self.arranged(picture), picture.voxel)

    def rescaled(self, picture: Picture, zoom: float) -> dict[str, Any]:
        if picture.native["others"]:
            warn("its other arrays are copied at their old size")
        return picture.native | {"zoom": zoom}


def _opened(path: Path, mode: Any) -> Any:
    """Consolidated metadata may be out of date."""
    import zarr

    try:
        return zarr.open_array(path, mode=mode)
    except (ValueError, FileNotFoundError):
        return zarr.open_group(path, mode=mode, use_consolidated=False)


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
    _fill(array, pixels, (1,) * len(axes))


def _rewrite(folder: Path, picture: Picture) -> None:
    import zarr

    source, levels, zoom = (picture.native[key] for key in ("where", "levels", "zoom"))
    pixels, replaced = picture.pixels, {source / level for level in levels}

    def left_out(parent: str, names: list[str]) -> list[str]:
        return [n for n in names if Path(parent, n) in replaced or n.startswith(".imrestore-")]

    if source not in replaced:
        shutil.copytree(source, folder, ignore=left_out, copy_function=shutil.copyfile)
        for place in (folder, *folder.rglob("*/")):  # those of a read-only input are read-only
            place.chmod(place.stat().st_mode | 0o700)
    first = _opened(source / levels[0], "r")
    growth = [n // k for n, k in zip(pixels.shape, first.shape, strict=True)]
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
        new = zarr.create_array(
            folder / level,
            shape=tuple(n * k for n, k in zip(old.shape, growth, strict=True)),
            dtype=pixels.dtype,
            attributes=old.attrs.asdict(),
            zarr_format=old.metadata.zarr_format,
            **like,
        )
        _fill(
            new,
            pixels,
            tuple(max(round(n / k), 1) for n, k in zip(first.shape, old.shape, strict=True)),
        )
    if zoom != 1 and (group := picture.native["group"]) is not None:
        _refine(_opened(folder / group, "r+"), growth)
    if (folder / XML).is_file() and (zoom != 1 or first.dtype.name != pixels.dtype.name):
        warn(f"{XML} still gives the input's size and type")
    for mark in (*folder.rglob(".zmetadata"), *folder.rglob("zarr.json")):
        if mark.name == ".zmetadata" or '"consolidated_metadata": {' in mark.read_text("utf-8"):
            zarr.consolidate_metadata(mark.parent)


def _refine(group: Any, growth: list[int]) -> None:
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


def _fill(array: Any, pixels: Pixels, factors: Shape) -> None:
    """With the means of blocks of the pixels."""
    for band in bands(array.shape, int(np.prod(factors)) * pixels.dtype.itemsize):
        parts = [p if isinstance(p, slice) else slice(p, p + 1) for p in band]
        parts += [slice(None)] * (array.ndim - len(parts))
        places = [range(n)[part] for n, part in zip(array.shape, parts, strict=True)]
        window = (
            slice(min(at.start * k, n - 1), at.stop * k)
            for at, k, n in zip(places, factors, pixels.shape, strict=True)
        )
        array[*parts] = _means(pixels[*window], tuple(map(len, places)), factors)


def _means(block: Array, shape: Shape, factors: Shape) -> Array:
    if block.shape == shape:
        return block
    short = [(0, n * k - have) for n, k, have in zip(shape, factors, block.shape, strict=True)]
    split = [side for pair in zip(shape, factors, strict=True) for side in pair]
    means = np.pad(block, short, "edge").reshape(split).mean(tuple(range(1, len(split), 2)))
    return (np.rint(means) if block.dtype.kind in "iu" else means).astype(block.dtype)
