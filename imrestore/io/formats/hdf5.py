"""HDF5 through h5py. One dataset is restored, within a copy of its file."""

import contextlib
import io
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Shape
from imrestore.io.angles import in_degrees
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import (
    Scientific,
    axis_letters,
    chosen,
    is_image,
    listed,
    path_or_bytes,
    pixels_of,
    reopened,
    warn_of_erasure,
)
from imrestore.io.disk import staged
from imrestore.io.lazy import bands
from imrestore.io.metadata import cf
from imrestore.io.metadata.ome import voxel_of
from imrestore.io.picture import Picture, Scan, check_pixels

USUAL = ("exchange/data", "kspace")  # of Data Exchange and of fastMRI
VOXEL = "element_size_um"  # z, y, x, as Fiji and ilastik write it
LAYOUT = ("chunks", "compression", "compression_opts", "shuffle", "fletcher32")


class Hdf5(Scientific):
    name, library = "HDF5", "h5py"
    streams = True
    native: Mapping[str, str] = {"attributes": "HDF5 attributes", "others": "other datasets"}

    def check_holds(self, picture: Picture) -> None:
        self.check_installed()  # any axes will do

    def read(self, source: Source) -> Picture:
        import h5py

        where = path_or_bytes(source)
        root = h5py.File(where, locking=False) if source.path else h5py.File(reopened(where))
        items: dict[str, Any] = {}
        root.visititems(items.__setitem__)
        datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
        images = [name for name, item in datasets.items() if is_image(item)]
        if (wanted := source.dataset) and isinstance(_member(root, wanted), h5py.Dataset):
            item = root[wanted]
            wanted = next(name for name, other in datasets.items() if other == item)  # past links
        usual = [name for name in USUAL if name in images and not wanted][:1] or images
        name = chosen(usual, wanted, images)
        dataset = _readable(datasets[name], source)

        pixels, rescale, nodata = cf.decoded(dataset, dataset.attrs, source)
        axes = _axes(dataset)
        if name == "kspace" and {"ismrmrd_header", "reconstruction_esc"} & items.keys():
            axes = "TYX" if pixels.ndim == 3 else axes  # slices, from one coil
        picture = Picture(pixels, axes) if axes else Picture.guessed(pixels)
        picture.nodata = nodata
        sizes = np.ravel(dataset.attrs.get(VOXEL, ()))[::-1]
        picture.rescale = rescale
        picture.voxel = voxel_of(dict(zip("XYZ", sizes, strict=False)), "um")
        picture.native = {"where": where, "name": name, "others": len(datasets) > 1}
        picture.native["attributes"] = any(item.attrs for item in (root, *items.values()))
        if name == "kspace" and "ismrmrd_header" in datasets:
            picture.native["field_of_view"] = _field_of_view(datasets["ismrmrd_header"])
        if name.rpartition("/")[2] == "data" and name.startswith("exchange") and pixels.ndim == 3:
            picture.axes, picture.assumed = axes or "TYX", None
            picture.scan = _scan(dataset.parent, picture, source)
        return picture

    def write(self, file: IO[bytes], picture: Picture) -> None:
        buffer = io.BytesIO()
        _copy(picture, buffer)
        _fill(buffer, picture)
        file.write(buffer.getbuffer())

    def save(self, path: Path, picture: Picture) -> None:
        with staged(path) as temporary:
            with temporary.open("w+b") as file:
                _copy(picture, file)
            _fill(temporary, picture)


def _attribute(item: Any, key: str) -> Any:
    value = item.attrs.get(key)
    value = np.ravel(value).tolist() if value is not None else [None]
    value = [each.decode() if isinstance(each, bytes) else each for each in value]
    return value[0] if len(value) == 1 else value


def _axes(dataset: Any) -> str | None:
    names = _attribute(dataset, "axes") or [axis.label for axis in dataset.dims]
    names = str(names).split(":") if ":" in names else list(names)
    return axis_letters(names) if len(names) == dataset.ndim else None


def _field_of_view(header: Any) -> tuple[int, int] | None:
    """Returns the rows and columns of the picture that an ISMRMRD header asks for."""
    check_inside(header)
    with contextlib.suppress(ElementTree.ParseError, TypeError, ValueError):
        root = ElementTree.fromstring(np.ravel(header[()])[0])
        size = "{*}encoding/{*}reconSpace/{*}matrixSize/{*}"
        rows, columns = (int(root.findtext(size + axis, "")) for axis in "xy")
        return (rows, columns) if min(rows, columns) > 0 else None
    return None


def _member(group: Any, name: str) -> Any:
    """Returns the item of this name, if any. A link to another file is refused."""
    item = group.get(name)
    if item is not None and item.file != group.file:
        raise RestoreError(f"{name} lies in {item.file.filename}; give that file")
    return item


def check_inside(dataset: Any) -> None:
    """Raises if a dataset's values lie in other files. Those were not asked for, HDF5 would give
    zeros for one that is missing, and a copy would share them.
    """
    if dataset.is_virtual or dataset.external:
        raise RestoreError(f"the pixels of {dataset.name} lie in other files; give those")


def _readable(dataset: Any, source: Source) -> Any:
    import h5py

    check_pixels(dataset.shape, source.max_pixels)
    check_inside(dataset)
    options = dataset.id.get_create_plist()
    codes = [options.get_filter(i)[0] for i in range(options.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, codes)):
        with contextlib.suppress(ImportError):
            __import__("hdf5plugin")  # which registers its filters
    if not all(map(h5py.h5z.filter_avail, codes)):
        raise RestoreError("its compression needs a plugin; run pip install hdf5plugin")
    return dataset


def _scan(group: Any, picture: Picture, source: Source) -> Scan:
    def field(name: str) -> Any:
        dataset = _member(group, name)
        if dataset is None or not dataset.size:
            return None
        _readable(dataset, source)
        pixels, axes = pixels_of(lambda: dataset, source), _axes(dataset) or ""
        return pixels.transpose([*map(axes.index, "TYX")]) if set(axes) == set("TYX") else pixels

    if (angles := field("theta")) is not None:
        angles = np.asarray(angles, np.float64)
        unit = str(_attribute(group["theta"], "units")).lower()
        if unit.startswith("rad"):
            angles = np.degrees(angles)
        elif not unit.startswith("deg") and angles.shape == (picture.size("T"),):
            row = tuple(picture.size("Y") // 2 if a == "Y" else slice(None) for a in picture.axes)
            views = picture.pixels[row]
            angles = in_degrees(angles, views.T if picture.axes[0] == "X" else views)
    return Scan(field("data_white"), field("data_dark"), angles)


def _copy(picture: Picture, file: IO[bytes]) -> None:
    if not picture.native:
        return
    with reopened(picture.native["where"]) as source:
        if picture.erased:
            _copy_without_images(source, file, picture.native["name"])
        else:
            shutil.copyfileobj(source, file)


def _copy_without_images(source: IO[bytes], file: IO[bytes], restored: str) -> None:
    """Builds the file anew, since the bytes of a deleted dataset would stay in a copy."""
    import h5py

    with h5py.File(source) as old, h5py.File(file, "w") as new:
        items = {"/": old}
        old.visititems(items.__setitem__)
        left_out = []
        for name, item in items.items():
            if isinstance(item, h5py.Group):
                copy = new.require_group(name)
            elif name == restored:
                copy = new.create_dataset(name, item.shape, item.dtype, **_layout(item, item.shape))
            elif isinstance(item, h5py.Dataset) and _cannot_hold_an_image(item):
                copy = new.create_dataset(name, data=item[()], dtype=item.dtype)
            else:
                left_out.append(name)
                continue
            _copy_attributes(item, copy)
    if left_out:
        warn_of_erasure(f"datasets {listed(left_out)}")


def _cannot_hold_an_image(dataset: Any) -> bool:
    """A row of bytes may be an encoded thumbnail."""
    plain = dataset.dtype.kind in "biufS" or (dataset.dtype.metadata or {}).get("vlen") in (
        str,
        bytes,
    )
    is_bytes = dataset.dtype.itemsize == 1 and dataset.ndim > 0
    inside = not (dataset.is_virtual or dataset.external)
    return bool(plain and inside and dataset.ndim < 2 and not is_bytes)


def _copy_attributes(old: Any, new: Any) -> None:
    for key in old.attrs.keys() - {"DIMENSION_LIST", "REFERENCE_LIST"}:  # which point to datasets
        new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)


def _layout(old: Any, shape: Shape) -> dict[str, Any]:
    """Returns the chunks and compression for a dataset of this shape that is like the old one."""
    layout = {key: getattr(old, key) for key in LAYOUT if old.chunks}
    if layout:
        layout["chunks"] = tuple(map(min, old.chunks, shape))
    if layout.get("compression") not in (None, "gzip", "lzf"):
        layout |= {"compression": "gzip", "compression_opts": None}
    return layout


def _fill(target: Any, picture: Picture) -> None:
    import h5py

    pixels, name = picture.pixels, picture.native.get("name")
    with h5py.File(target, "r+" if name else "w") as root:
        stored: Callable[[Any], Any] = np.asarray
        if not name:
            dataset = root.create_dataset("data", pixels.shape, pixels.dtype)
            if not picture.assumed:
                dataset.attrs["axes"] = ":".join(picture.axes.lower())
        else:
            dataset = root[name]
            stored, stale = cf.encoding(picture, dataset.dtype, dataset.attrs)
            dtype = stored(np.zeros(0, pixels.dtype)).dtype
            same = (dataset.shape, dataset.dtype.name) == (pixels.shape, dtype.name)
            if not same or dataset.scaleoffset is not None:  # a filter that rounds
                dataset = _replaced(root, name, pixels.shape, dtype)
            for key in stale:
                del dataset.attrs[key]
        sizes = [picture.voxel[axis] for axis in "ZYX" if axis in picture.voxel]
        if sizes and not np.array_equal(sizes, dataset.attrs.get(VOXEL, ())):
            dataset.attrs[VOXEL] = sizes
        for band in bands(pixels.shape, pixels.dtype.itemsize):
            dataset[band] = stored(pixels[band])


def _replaced(root: Any, name: str, shape: Shape, dtype: np.dtype) -> Any:
    """An empty dataset of this shape and type, which is otherwise like the old one."""
    import h5py

    old = root[name]
    new = root.create_dataset(None, shape, dtype, **_layout(old, shape))
    _copy_attributes(old, new)
    if h5py.h5o.get_info(old.id).rc > 1:
        warn(f"other names of {name} in the output still lead to its old values")
    scales = [(axis, scale) for axis, each in enumerate(old.dims) for scale in each.values()]
    for axis, scale in scales:
        old.dims[axis].detach_scale(scale)
    del root[name]
    root[name] = new
    for axis, scale in scales:
        if scale.shape[:1] == shape[axis : axis + 1]:
            new.dims[axis].attach_scale(scale)
        else:
            warn(f"{scale.name} no longer fits an axis of {name}, and is detached")
    return new
