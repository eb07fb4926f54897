"""Opens a map through GDAL, and keeps GDAL off the network.

GDAL opens whatever a VRT, a label or a sidecar names, with any of its drivers. So every file that a map leads to is
checked before the map is opened.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from nav_nodes.errors import InputError
from nav_nodes.lazy import LazyModule

rasterio = LazyModule("rasterio")
_DRIVERS = [
    *("GTiff", "VRT", "JP2OpenJPEG", "PDS", "PDS4", "ISIS2", "ISIS3", "VICAR", "ENVI", "EHdr", "HFA", "netCDF"),
    *("AAIGrid", "GSAG", "GSBG", "GS7BG", "USGSDEM", "DTED", "SRTMHGT", "XYZ", "PNG", "JPEG", "BMP", "PNM"),
]
_OPTIONS = {
    "GDAL_CACHEMAX": 16 * 2**20,  # GDAL would otherwise keep up to 5 % of the machine's memory
    # For a name that the checks miss: no network file is allowed, and curl gives up on a proxy that has no host.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://",
    "GDAL_HTTPS_PROXY": "offline://",
}
_HEADER_BYTES, _LABEL_BYTES = 1024, 2**20
_SIDECARS = (".ovr", ".msk")  # GDAL opens these as rasters of their own
_REMOTE = re.compile(r"\s*(/vsi\w+[/?]|[\w:\"]+://)")
_VRT_SOURCES = ("sourcefilename", "sourcedataset", "dempath")
_VRT_OPTIONS = ("gdalwarpoptions", "openoptions", "processingsteps")  # any of their values may name a file
_LABEL = re.compile(r"PDS_VERSION_ID|ODL_VERSION_ID|IsisCube|\^QUBE|pds\.nasa\.gov/pds4")
_LABEL_FILES = re.compile(
    r"""(?:\^\w+|\bFILE_NAME)\s*=[\s(]*(?:"([^"]+)"|'([^']+)'|([^\s,)]+))|file_name>([^<]+)</""", re.IGNORECASE
)
_LABEL_RASTER = re.compile(
    r"""(?:\^Core|OBJECT\s*=\s*COMPRESSED_FILE\s.*?\bFILE_NAME)\s*=\s*(?:"([^"]+)"|'([^']+)'|(\S+))""",
    re.IGNORECASE | re.DOTALL,
)
_WRAPS_A_RASTER = re.compile(r"""Format\s*=\s*["']?GeoTIFF|=\s*COMPRESSED_FILE""", re.IGNORECASE)


def offline() -> Any:
    """The context for every call on a map, since GDAL opens a VRT's sources and the sidecars only as it needs them."""
    return rasterio.Env(**_OPTIONS)


def open_raster(path: Path) -> Any:
    """A PDS3 product opens by its label, and an ENVI one by its data. Either file of the pair serves."""
    if not path.is_file():
        raise InputError(f"there is no file {path}; give the path of an elevation raster")
    opener, stem = _Opener(), path.stem.lower()
    beside = (file for file in sorted(path.parent.iterdir()) if stem in (file.stem.lower(), file.name.lower()))
    with warnings.catch_warnings(), offline():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            return opener.open(path.absolute())
        except rasterio.errors.RasterioError as error:
            cause = error
        for partner in beside:
            with suppress(rasterio.errors.RasterioError):
                file = opener.open(partner.absolute())
                if path.name.lower() in (Path(name).name.lower() for name in file.files):
                    return file
    raise InputError(f"{path} is not a raster that can be read ({cause}); give GeoTIFF, PDS3, PDS4, ISIS or ENVI")


class _Opener:
    """Checks each file once and lists each folder once, since a mosaic may have thousands of tiles."""

    def __init__(self) -> None:
        self._checked: set[Path] = set()
        self._sidecars: dict[Path, dict[str, list[Path]]] = {}

    def open(self, path: Path) -> Any:
        for named in (*_rasters_named_in(path), *self._sidecars_of(path)):
            self._check(named, path)
        file = rasterio.io.DatasetReader(path, driver=_DRIVERS)
        if overviews := file.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
            name = overviews.removeprefix(":::BASE:::")
            self._check(_local(name, Path.cwd() if name == overviews else path.parent, path), path)
        return file

    def _check(self, named: Path, source: Path) -> None:
        if not named.is_file():
            raise InputError(f"{source} names {named}, which is not a file on this machine; copy it there")
        if (place := named.parent.resolve() / named.name) in self._checked:
            return
        self._checked.add(place)
        try:
            self.open(named).close()
        except rasterio.errors.RasterioError:
            raise InputError(
                f"{source} leads to {named}, which is not a local raster that can be read; convert it to GeoTIFF"
            ) from None

    def _sidecars_of(self, path: Path) -> list[Path]:
        if path.parent not in self._sidecars:
            found = self._sidecars[path.parent] = {}
            for file in path.parent.iterdir():
                if file.suffix.lower() in _SIDECARS:
                    found.setdefault(file.stem.lower(), []).append(file)
        return self._sidecars[path.parent].get(path.name.lower(), [])


def _rasters_named_in(path: Path) -> list[Path]:
    """Raises InputError if it names anything remote, whether a raster or an array of raw samples."""
    try:
        with path.open("rb") as file:
            start = os.fsdecode(file.read(_LABEL_BYTES).partition(b"\0")[0])
    except OSError:  # GDAL cannot read it either, and will say so
        return []
    if "<VRTDataset" in start[:_HEADER_BYTES]:
        return list(_vrt_sources(path))
    if not _LABEL.search(start):
        return []
    for names in _LABEL_FILES.findall(start):
        _local("".join(names), path.parent, path)
    wrapped = _LABEL_RASTER.findall(start) if _WRAPS_A_RASTER.search(start) else []
    return [_local("".join(names), path.parent, path) for names in wrapped]


def _vrt_sources(path: Path) -> Iterator[Path]:
    """GDAL ignores the case of XML names, and takes an attribute for an element."""
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML ({error}); make it again with gdalbuildvrt") from None
    folder = (path.resolve() if path.is_symlink() else path).parent
    for parent in root.iter():
        attributes = {key.lower(): value for key, value in parent.attrib.items()}
        is_raw = attributes.get("subclass", "").lower() == "vrtrawrasterband"
        fields = [(_tag(child), child.text or "", child.attrib) for child in parent]
        fields += [(key, value, {}) for key, value in attributes.items()]
        for _, name, options in (field for field in fields if field[0] in _VRT_SOURCES):
            relative = {key.lower(): value for key, value in options.items()}.get("relativetovrt", str(int(is_raw)))
            named = _local(name.lstrip(), Path.cwd() if relative == "0" else folder, path)
            if not is_raw:
                yield named
        if _tag(parent) in _VRT_OPTIONS:
            for text in parent.itertext():
                _local(text, folder, path)


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _local(name: str, folder: Path, source: Path) -> Path:
    if _REMOTE.match(name) or _REMOTE.match(os.path.normpath(folder / name)):
        raise InputError(f"{source} names {name[:200]!r}, which is not a local file; download it, and name the copy")
    return folder / name
