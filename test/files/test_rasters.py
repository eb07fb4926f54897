"""Maps open from local files alone. Every URL here is that of the test's own server."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import rasterio.shutil
import rasterio.vrt

from nav_nodes.errors import InputError
from nav_nodes.files import rasters
from nav_nodes.world.raster import Raster, RasterConfig
from support import write_raster

HEIGHTS = np.arange(1024, dtype=np.int16).reshape(32, 32)
EXTERNAL_CORE = {"DATA_LOCATION": "GEOTIFF", "GEOTIFF_OPTIONS": "COMPRESS=LZW"}  # so that it is opened as a raster
MARS = "+proj=eqc +R=3396190"


@pytest.fixture
def server(monkeypatch):
    """Its URL, and the requests that it has had."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    for name in ("http_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.005,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}", requests
        http.shutdown()


def heights(path):
    return Raster(path, RasterConfig()).read(0, 0, 32, 32)


def written(path, text):
    path.write_text(text)
    return path


def geotiff(folder):
    return write_raster(folder / "dem.tif", HEIGHTS, crs=MARS)


def vrt(path, source, band="", side=32):
    element = f'<SourceFilename relativeToVRT="{int("//" not in source)}">{source}</SourceFilename>'
    window = '<SrcRect xOff="0" yOff="0" xSize="32" ySize="32"/>'
    window += f'<DstRect xOff="0" yOff="0" xSize="{side}" ySize="{side}"/>'
    return written(
        path,
        f"""<VRTDataset rasterXSize="32" rasterYSize="32"><GeoTransform>1e6, 2, 0, 5e5, 0, -2</GeoTransform>
        <VRTRasterBand dataType="Int16" band="1" {band}>
        {element if band else f"<SimpleSource>{element}{window}</SimpleSource>"}</VRTRasterBand></VRTDataset>""",
    )


def service(path, url):
    """A local file that describes a tile service."""
    return written(path, f"<GDAL_WMTS><GetCapabilitiesUrl>{url}/tiles</GetCapabilitiesUrl></GDAL_WMTS>")


def warped(folder):
    with rasterio.open(geotiff(folder)) as source, rasterio.vrt.WarpedVRT(source) as view:
        rasterio.shutil.copy(view, folder / "warped.vrt", driver="VRT")
    return folder / "warped.vrt"


def copied(folder, name, driver, **options):
    rasterio.shutil.copy(geotiff(folder), folder / name, driver=driver, **options)
    return folder / name


def edited(path, old, new):
    assert old in path.read_text()
    return written(path, path.read_text().replace(old, new))


def sidecar(folder, url):
    service(folder / "dem.tif.msk", url)
    return geotiff(folder)


def overviews_beside(folder, url):
    service(folder / "dem.tif.OVR", url)
    return vrt(folder / "a.vrt", geotiff(folder).name, side=8)


def overviews_named(folder, url):
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}/a.tif</MDI></Metadata>'
    written(folder / "dem.tif.aux.xml", f"<PAMDataset>{item}</PAMDataset>")
    return vrt(folder / "a.vrt", geotiff(folder).name, side=8)


def isis_core(folder, url):
    label = copied(folder, "cube.lbl", "ISIS3", **EXTERNAL_CORE)
    service(folder / "cube.tif", url)
    return label


def pds3_compressed(folder, url):
    service(folder / "a.jp2", url)
    label = 'PDS_VERSION_ID = PDS3\nOBJECT = COMPRESSED_FILE\n FILE_NAME = "a.jp2"\nEND_OBJECT = COMPRESSED_FILE\nEND\n'
    return written(folder / "a.lbl", label)


def pds4_array(folder, url):
    climb = "../" * (len(folder.parts) - 1)
    return edited(copied(folder, "a.xml", "PDS4"), ">a.img<", f">{climb}vsicurl/{url}/a.img<")


REMOTE = {
    "service": lambda folder, url: service(folder / "a.xml", url),
    "url": lambda folder, url: vrt(folder / "a.vrt", f"{url}/a.tif"),
    "vsicurl": lambda folder, url: vrt(folder / "a.vrt", f"/vsicurl/{url}/a.tif"),
    "streamed": lambda folder, url: vrt(folder / "a.vrt", f"/vsicurl_streaming/{url}/a.tif"),
    "zipped": lambda folder, url: vrt(folder / "a.vrt", f"/vsizip//vsicurl/{url}/a.zip/a.tif"),
    "connection": lambda folder, url: vrt(folder / "a.vrt", f"WMTS:{url}/tiles"),
    "raw": lambda folder, url: vrt(folder / "a.vrt", f"/vsicurl/{url}/a.bin", 'subClass="VRTRawRasterBand"'),
    "nested": lambda folder, url: vrt(folder / "a.vrt", vrt(folder / "b.vrt", f"{url}/a.tif").name),
    "nested service": lambda folder, url: vrt(folder / "a.vrt", service(folder / "b.xml", url).name),
    "warped": lambda folder, url: edited(warped(folder), '"1">dem.tif', f'"0">{url}/a.tif'),
    **{make.__name__: make for make in (sidecar, overviews_beside, overviews_named)},
    **{make.__name__: make for make in (isis_core, pds3_compressed, pds4_array)},
}


@pytest.mark.parametrize("case", REMOTE)
def test_a_remote_source_is_refused_before_any_request(tmp_path, server, case):
    url, requests = server
    path = REMOTE[case](tmp_path, url)
    with pytest.raises(InputError, match=r"not a local|not a raster"):
        heights(path)
    assert requests == []


@pytest.mark.parametrize("case", ["url", "vsicurl", "streamed", "nested service"])
def test_gdal_itself_is_kept_offline(tmp_path, server, case):
    def read(url):
        with suppress(rasterio.errors.RasterioError), rasterio.open(REMOTE[case](tmp_path, url)) as file:
            file.read()

    url, requests = server
    with rasters.offline():
        read(f"{url}/offline")
    assert requests == []
    read(f"{url}/online")
    assert requests


LOCAL = {
    "nested VRT": lambda folder: vrt(folder / "a.vrt", vrt(folder / "b.vrt", geotiff(folder).name).name),
    "raw VRT": lambda folder: vrt(
        folder / "a.vrt", copied(folder, "b.bin", "ENVI").name, 'subClass="VRTRawRasterBand"'
    ),
    "warped VRT": warped,
    "JPEG 2000": lambda folder: copied(folder, "a.jp2", "JP2OpenJPEG", REVERSIBLE="YES", QUALITY=100),
    "PDS4": lambda folder: copied(folder, "a.xml", "PDS4"),
    "VRT of PDS4": lambda folder: vrt(folder / "a.vrt", copied(folder, "b.xml", "PDS4").name),
    "PDS4 by its array": lambda folder: copied(folder, "a.xml", "PDS4").with_suffix(".img"),
    "ISIS round a GeoTIFF": lambda folder: copied(folder, "a.lbl", "ISIS3", **EXTERNAL_CORE),
    "ENVI by its header": lambda folder: copied(folder, "a.bin", "ENVI").with_suffix(".hdr"),
    "ASCII grid": lambda folder: copied(folder, "a.asc", "AAIGrid"),
}


@pytest.mark.parametrize("case", LOCAL)
def test_local_formats_open(tmp_path, case):
    np.testing.assert_array_equal(heights(LOCAL[case](tmp_path)), HEIGHTS)


def test_local_sidecars_and_a_url_in_a_description_do_no_harm(tmp_path, server):
    url, requests = server
    with rasterio.Env(TIFF_USE_OVR=True, GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(geotiff(tmp_path), "r+") as file:
        file.write_mask(True)
        file.build_overviews([2])
    assert {path.suffix for path in tmp_path.iterdir()} >= {".ovr", ".msk"}
    credit = f'<Metadata><MDI key="source">{url}</MDI></Metadata><GeoTransform>'
    np.testing.assert_array_equal(
        heights(edited(vrt(tmp_path / "a.vrt", "dem.tif"), "<GeoTransform>", credit)), HEIGHTS
    )
    assert requests == []


def test_a_vrt_that_names_itself_is_refused(tmp_path):
    with pytest.raises(InputError):
        heights(vrt(tmp_path / "a.vrt", "a.vrt"))
