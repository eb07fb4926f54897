import cv2
import numpy as np
import pytest
import rasterio

from nav_nodes.errors import InputError
from nav_nodes.files.pictures import LONGEST_SIDE, decode_picture

FORMATS = [".png", ".jpg", ".tif", ".bmp", ".pgm", ".jp2"]
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def no_decoding(monkeypatch):
    monkeypatch.setattr(cv2, "imdecode", lambda *_: pytest.fail("the picture was decoded"))


def encoded(suffix, height, width):
    return cv2.imencode(suffix, np.full((height, width), 90, np.uint8))[1].ravel()


@pytest.mark.parametrize("suffix", [*FORMATS, ".webp"])
def test_each_format_decodes(suffix):
    pixels = decode_picture(encoded(suffix, 64, 96))
    assert pixels.shape[:2] == (64, 96)
    assert pixels.mean() == pytest.approx(90, abs=1)


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_is_refused_by_its_header(no_decoding, suffix):
    with pytest.raises(InputError, match="16385 x 64 pixels is over the limit"):
        decode_picture(encoded(suffix, 64, LONGEST_SIDE + 1))


def test_padding_does_not_hide_a_jpegs_size(no_decoding):
    with pytest.raises(InputError, match=r"over the limit|cannot be decoded"):
        decode_picture(np.insert(encoded(".jpg", 64, LONGEST_SIDE + 1), 2, [0xFF, 0xFF]))


@pytest.mark.parametrize(
    "layout",
    [
        {"width": 30_000, "height": 30_000, "blockysize": 500},
        {"width": 64, "height": 64, "tiled": True, "blockxsize": 16_000, "blockysize": 16_000},
        {"width": 8000, "height": 8000, "count": 4, "dtype": "float64"},
    ],
)
def test_a_small_tiff_that_unpacks_to_gigabytes_is_refused(no_decoding, layout):
    with rasterio.MemoryFile() as file:
        file.open(driver="GTiff", compress="deflate", sparse_ok=True, **{"count": 1, "dtype": "uint8"} | layout).close()
        content = np.frombuffer(file.read(), np.uint8)
    with pytest.raises(InputError, match="over the limit"):
        decode_picture(content)


def test_a_format_of_unknown_size_is_not_decoded(no_decoding):
    with pytest.raises(InputError, match="use JPEG, PNG or TIFF"):
        decode_picture(encoded(".ras", 64, 64))
