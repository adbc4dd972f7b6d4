"""Changes to OME-XML, which keep its prefixes and comments."""

import math
from typing import Any
from xml.dom import minidom
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

from imrestore.errors import RestoreError, warn
from imrestore.io.metadata.ome import positive
from imrestore.io.picture import Picture, check_pixels

TYPES = {"float32": "float", "float64": "double", "complex64": "complex"}
TYPES["complex128"] = "double-complex"


def own_part(xml: str, name: str | None, pages: Any, limit: int) -> str | None:
    """Returns XML for the planes in this file alone, or None if the XML does not describe them."""
    try:
        document = minidom.parseString(xml)
    except (ExpatError, ValueError):
        return None
    root: Any = document.documentElement
    uuid = root.getAttribute("UUID").strip()

    def is_here(data: Any) -> bool:
        return all(
            "".join(getattr(text, "data", "") for text in file.childNodes).strip() == uuid
            if uuid
            else file.getAttribute("FileName") in (name, "") or len(files) == 1
            for file in _children(data, "UUID")
        )

    files = {file.getAttribute("FileName") for file in root.getElementsByTagNameNS("*", "UUID")}
    found = False
    for pixels in _stored(root):
        places = _children(pixels, "TiffData")
        if not (here := [data for data in places if is_here(data)]):
            warn("it is one file of an OME set, and only its own planes are restored")
            root.removeChild(pixels.parentNode)
            continue
        planes = _planes(pixels, here, len(pages))
        if len(here) < len(places):
            warn("it is one file of an OME set, and only its own planes are restored")
            planes = _narrow(pixels, planes)
        size = _number(pixels, "SizeY", 0), _number(pixels, "SizeX", 0)
        check_pixels((*_counts(pixels).values(), *size), limit)
        if len(planes) < math.prod(_counts(pixels).values()):
            raise ValueError("its OME metadata describe more planes than it has")
        page = pages[min(planes.values())].keyframe
        if size != (page.imagelength, page.imagewidth) or _samples(pixels) > page.samplesperpixel:
            raise ValueError("its OME metadata give another size than its pages have")
        starts = [{f"First{a}": n for a, n in zip("ZCT", at, strict=True)} for at in planes]
        _place(pixels, [s | {"IFD": i} for s, i in zip(starts, planes.values(), strict=True)])
        found = True
    return document.toxml() if found else None


def rewritten(picture: Picture) -> bytes:
    """Returns the XML for the present pixels, whose pages are in the order of the dimensions."""
    document, dtype = minidom.parseString(picture.native["ome"]), picture.pixels.dtype.name
    root: Any = document.documentElement
    _drop(root, "UUID")  # this is another file
    images = _stored(root)
    for number, pixels in enumerate(images):
        count = math.prod(_counts(pixels).values())
        _place(pixels, [{"IFD": number * count, "PlaneCount": count}])
        pixels.setAttribute("Type", TYPES.get(dtype, dtype))
        if dtype != picture.native.get("stored"):
            _drop(pixels, "SignificantBits")
        old = dict(pixels.attributes.items())
        for axis, source in zip("XY", "YX" if picture.sideways else "XY", strict=True):
            pixels.setAttribute(f"Size{axis}", str(picture.size(axis)))
            if picture.sideways or picture.zoom != 1:
                _drop(pixels, f"PhysicalSize{axis}", f"PhysicalSize{axis}Unit")
                if size := positive(old.get(f"PhysicalSize{source}")):
                    pixels.setAttribute(f"PhysicalSize{axis}", repr(size / picture.zoom))
                if unit := old.get(f"PhysicalSize{source}Unit"):
                    pixels.setAttribute(f"PhysicalSize{axis}Unit", unit)
    if _children(root, "ROI") and (picture.sideways or picture.zoom != 1):
        warn("its OME regions of interest would no longer be true, and are left out")
        for name in ("ROI", "ROIRef"):
            for element in root.getElementsByTagNameNS("*", name):
                element.parentNode.removeChild(element)
    return document.toxml("UTF-8")


def _children(element: Any, name: str) -> list[Any]:
    return [child for child in element.childNodes if child.localName == name]


def _drop(element: Any, *attributes: str) -> None:
    for name in filter(element.hasAttribute, attributes):
        element.removeAttribute(name)


def _stored(root: Any) -> list[Any]:
    """Returns the Pixels elements whose planes are in TIFF files."""
    pixels = [p for image in _children(root, "Image") for p in _children(image, "Pixels")[:1]]
    return [p for p in pixels if _children(p, "TiffData")]


def _number(element: Any, name: str, default: int) -> int:
    text = element.getAttribute(name).strip() or str(default)
    if not text.isdecimal():
        raise ValueError(f"its OME {name} is {text[:20]!r}")
    return int(text)


def _samples(pixels: Any) -> int:
    return next((_number(c, "SamplesPerPixel", 1) for c in _children(pixels, "Channel")), 1) or 1


def _counts(pixels: Any) -> dict[str, int]:
    """Returns the number of pages along Z, C and T, fastest first."""
    order = pixels.getAttribute("DimensionOrder")[2:]
    if sorted(order) != sorted("ZCT"):
        raise ValueError("its OME DimensionOrder is not valid")
    counts = {axis: _number(pixels, f"Size{axis}", 1) for axis in order}
    return {a: max(n // _samples(pixels) if a == "C" else n, 1) for a, n in counts.items()}


def _planes(pixels: Any, places: list[Any], pages: int) -> dict[tuple[int, ...], int]:
    """Returns the number of the page that holds each (z, c, t)."""
    counts, planes = _counts(pixels), {}
    strides = {a: math.prod(list(counts.values())[:i]) for i, a in enumerate(counts)}
    total = math.prod(counts.values())
    for data in places:
        first = {axis: _number(data, f"First{axis}", 0) for axis in counts}
        if any(first[axis] >= n for axis, n in counts.items()):
            continue  # ImageJ leaves these behind when it crops
        page, start = _number(data, "IFD", 0), sum(first[a] * strides[a] for a in counts)
        default = _number(data, "NumPlanes", 1 if data.hasAttribute("IFD") else pages)
        for i in range(
            min(_number(data, "PlaneCount", default) or pages, pages - page, total - start)
        ):
            planes[tuple((start + i) // strides[a] % counts[a] for a in "ZCT")] = page + i
    return planes


def _narrow(pixels: Any, planes: dict[tuple[int, ...], int]) -> dict[tuple[int, ...], int]:
    """Reduces an image to these planes, and numbers them anew."""
    new = [{n: i for i, n in enumerate(sorted({at[k] for at in planes}))} for k in range(3)]
    if len(planes) != math.prod(map(len, new)) or not planes:
        raise RestoreError(
            "it is one file of an OME set, and its own planes make no whole stack; "
            "export the set as a single OME-TIFF"
        )
    for axis, kept in zip("ZCT", new, strict=True):
        pixels.setAttribute(
            f"Size{axis}", str(len(kept) * (_samples(pixels) if axis == "C" else 1))
        )
    for number, channel in enumerate(_children(pixels, "Channel")):
        if number not in new[1]:
            pixels.removeChild(channel)
    for plane in _children(pixels, "Plane"):
        at = tuple(_number(plane, f"The{axis}", 0) for axis in "ZCT")
        if at not in planes:
            pixels.removeChild(plane)
            continue
        for axis, kept, n in zip("ZCT", new, at, strict=True):
            plane.setAttribute(f"The{axis}", str(kept[n]))
    return {tuple(k[n] for k, n in zip(new, at, strict=True)): i for at, i in planes.items()}


def _place(pixels: Any, places: list[dict[str, int]]) -> None:
    """Replaces its TiffData elements by ones with these attributes."""
    old = _children(pixels, "TiffData")
    before = list(pixels.childNodes)
    at, new = before.index(old[0]), []
    for attributes in places:
        new.append(pixels.ownerDocument.createElementNS(old[0].namespaceURI, old[0].tagName))
        for name, value in attributes.items():
            new[-1].setAttribute(name, str(value))
    # One by one, minidom would search the list for each of what may be many thousands.
    pixels.childNodes[:] = before[:at] + new + [n for n in before[at:] if n.localName != "TiffData"]


def made_for(picture: Picture) -> bytes:
    """Returns the description of a picture from a microscope's own format, with its optics."""
    from tifffile import OmeXml

    shape, xml = picture.pixels.shape, OmeXml(Creator="imrestore")
    sizes = {f"PhysicalSize{axis}": size for axis, size in picture.voxel.items()}
    stored: Any = (picture.planes, 1, 1, *map(picture.size, "YXS"))
    xml.addimage(picture.pixels.dtype, shape, stored, axes=picture.axes, **sizes)
    root = ElementTree.fromstring(xml.tostring())
    space, (image,) = root.tag.removesuffix("OME"), root.findall("{*}Image")
    for channel, optics in zip(image.findall("{*}Pixels/{*}Channel"), picture.optics, strict=False):
        if optics.wavelength:
            channel.set("EmissionWavelength", f"{optics.wavelength:g}")
    if picture.optics and (lens := picture.optics[0]).aperture:
        root.insert(0, instrument := ElementTree.Element(f"{space}Instrument", ID="Instrument:0"))
        objective = {"ID": "Objective:0"}
        ElementTree.SubElement(
            instrument, f"{space}Objective", objective, LensNA=f"{lens.aperture:g}"
        )
        index = {"RefractiveIndex": f"{lens.immersion:g}"} if lens.immersion else {}
        image.insert(0, ElementTree.Element(f"{space}InstrumentRef", ID="Instrument:0"))
        image.insert(1, ElementTree.Element(f"{space}ObjectiveSettings", objective | index))
    ElementTree.register_namespace("", space.strip("{}"))
    return ElementTree.tostring(root, "us-ascii", xml_declaration=True)
