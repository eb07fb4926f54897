import numpy as np
import pytest

from nav_nodes.errors import InputError
from nav_nodes.world import catalogue_file


def read_catalogue(craters, outlines=None):
    return catalogue_file.read_catalogue(catalogue_file.CatalogueSource(craters=craters, outlines=outlines))


def written(path, text):
    path.write_text(text, "utf-8")
    return path


def test_columns_are_found_by_name_and_craters_by_the_distance_to_their_rims(tmp_path):
    catalogue = read_catalogue(
        written(tmp_path / "c.csv", "\ufeffDiameter, ID ,y,x\r\n4,small,0,20\r\n\r\n40,big,0,-30\r\n")
    )
    assert [crater.name for crater in catalogue.near(np.zeros(2), 19)] == ["big", "small"]
    assert [crater.name for crater in catalogue.near(np.zeros(2), 15)] == ["big"]


def test_an_outline_replaces_the_circle(tmp_path):
    angles = np.random.default_rng(0).permutation(np.linspace(0, 2 * np.pi, 60, endpoint=False))
    ellipse = "id,x,y\n" + "".join(f"A,{100 + 6 * np.cos(a)},{4 * np.sin(a)}\n" for a in angles)
    files = written(tmp_path / "c.csv", "id,x,y,diameter\nA,100,0,10\n"), written(tmp_path / "o.csv", ellipse)
    x, y = read_catalogue(*files).near(np.zeros(2), 100)[0].rim(45)[0].T
    np.testing.assert_allclose(np.hypot((x - 100) / 6, y / 4), 1, atol=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y\nA,1,2\n", "no column for diameter"),
        ("id,x,y,diameter\n", "no craters"),
        ("id,x,y,diameter\nA,1,2,nan\n", "line 2"),
        ("id,x,y,diameter\nA,1,5,2,5,10\n", "line 2"),
        ("id;x;y;diameter\nA;1,250;2;3\n", "line 2.*1.250 or 1250"),
        ("id,x_km,y_km,diameter\nA,1,2,3\n", "may be in m or in km"),
        ("id,x,y,diameter (px)\nA,1,2,3\n", "unit of 'diameter .px.' is not known"),
        ("id,x,y,diameter,radius\nA,1,2,8,8\n", "radius of 4 m, but its radius is 8 m"),
        ("id,x,easting,y,diameter\nA,1,2,3,4\n", "'x' and 'easting' could both be x"),
        pytest.param("id,x,y,diameter\n" + "1\n" * 2_100_000, "limit of 2,000,000 rows", id="long"),
    ],
)
def test_a_bad_catalogue_is_refused_by_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_catalogue(written(tmp_path / "c.csv", text))


def test_ids_may_repeat_unless_outlines_depend_on_them(tmp_path):
    craters = written(tmp_path / "c.csv", "id,x,y,diameter\nA,1,2,3\nA,4,5,6\n")
    assert read_catalogue(craters).names == ["A", "A (line 3)"]
    with pytest.raises(InputError, match=r"line 3.*its own id"):
        read_catalogue(craters, written(tmp_path / "o.csv", "id,x,y\n"))


def test_a_row_of_units_counts_and_a_row_of_totals_does_not(tmp_path):
    catalogue = read_catalogue(written(tmp_path / "c.csv", "id,x,y,diameter\n-,km,km,m\nA,1,2,8\nTotal,1,2,8\n"))
    assert (catalogue.centres.tolist(), catalogue.radii.tolist()) == ([[1000, 2000]], [4])
