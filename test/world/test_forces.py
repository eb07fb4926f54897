"""The known forces, against independent libraries."""

from dataclasses import replace

import numpy as np
import pytest
import rebound
import spiceypy

import kernels
from kernels import EARTH_DISTANCE, EARTH_MU, MOON_MU, MOON_RADIUS, MOON_SPIN, START, SUN, write_icgem, write_kernels
from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.geometry.orbits import Elements
from nav_nodes.geometry.pose import rotation_matrix
from nav_nodes.motion.orbit_propagation import coast
from nav_nodes.world.body import RoundBody
from nav_nodes.world.forces import Forces, ForcesConfig
from nav_nodes.world.gravity_field import GravityField
from nav_nodes.world.gravity_file import read_gravity_field
from nav_nodes.world.spice import SpiceConfig
from support import finite_differences

MOON = RoundBody(MOON_MU, MOON_RADIUS, 0.0, MOON_SPIN)
ORBIT = Elements(3414.5e3, 0.3678, *np.radians([114.146, 3.201, 26.059, 162.997])).state(MOON_MU)
STAMP, SECONDS = START * 10**9, 36_000


def forces_of(settings, body=MOON, epoch=None):
    def section(kind, name):
        given = {key.split(".")[1]: value for key, value in settings.items() if key.startswith(name)}
        return parameters.build(kind, given)

    return Forces.of(body, section(ForcesConfig, "forces"), section(SpiceConfig, "spice"), epoch)


def flown(forces):
    return coast(forces, ORBIT, STAMP, STAMP + SECONDS * 10**9)[0]


@pytest.fixture(scope="module")
def coefficients():
    drawn = np.tril(np.random.default_rng(0).normal(size=(2, 51, 51))) * 2.5e-4 / np.arange(51).clip(1)[:, None] ** 2
    drawn[:, :2], drawn[1, :, 0] = 0, 0
    return drawn


@pytest.fixture(scope="module")
def spice(tmp_path_factory):
    return write_kernels(tmp_path_factory.mktemp("kernels"))


@pytest.mark.parametrize("latitude", [-89.99, -20, 63])
def test_a_field_pulls_as_pyshtools_says(coefficients, tmp_path, latitude):
    pyshtools = pytest.importorskip("pyshtools")
    field, distance = read_gravity_field(write_icgem(tmp_path / "a.gfc", coefficients), 60), MOON_RADIUS + 30e3
    axes = rotation_matrix([0, 0, np.radians(130)]) @ rotation_matrix([0, -np.radians(latitude), 0])
    up, south, east = pyshtools.gravmag.MakeGravGridPoint(coefficients, MOON_MU, MOON_RADIUS, distance, latitude, 130)
    np.testing.assert_allclose(field.acceleration(distance * axes[:, 0]) @ axes, [up, east, -south], atol=1e-11)


def test_a_shadr_table_gives_the_same_field(coefficients, tmp_path):
    rows = (
        f"{n:5},{m:5},{c: .15E},{s: .15E}, 0.0E+00, 0.0E+00  "
        for n in range(1, 51)
        for m, (c, s) in enumerate(coefficients[:, n, : n + 1].T)
    )
    head = f" {MOON_RADIUS / 1e3:.15E}, {MOON_MU / 1e9:.15E}, 0.0E+00,   50,   50,    1, 0.0E+00, 0.0E+00"
    (tmp_path / "a_sha.tab").write_bytes("\r\n".join([head, *rows, ""]).encode())
    shadr, icgem = (
        read_gravity_field(path, 30) for path in (tmp_path / "a_sha.tab", write_icgem(tmp_path / "a.gfc", coefficients))
    )
    assert (shadr.mu, shadr.radius, shadr.degree) == pytest.approx((MOON_MU, MOON_RADIUS, 30))
    np.testing.assert_allclose(shadr.coefficients, icgem.coefficients, rtol=1e-12)


def test_a_files_oblateness_replaces_the_sites(tmp_path):
    oblate = np.zeros((2, 3, 3))
    oblate[0, 2, 0] = -2e-4
    told = forces_of(
        {"forces.gravity_field": write_icgem(tmp_path / "a.gfc", oblate, "unnormalized")}, replace(MOON, j2=1e-3)
    )
    np.testing.assert_allclose(flown(told), flown(forces_of({}, replace(MOON, j2=2e-4))), atol=1e-2, rtol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2].rsplit("\n", 1)[0], "cut short"),
        (lambda text: text.replace("gfc 3 1", "gfc 3 one"), "line 15"),
        (lambda text: "PDS_VERSION_ID = PDS3\n", "not its label"),
        (lambda text: text.replace(f"{MOON_MU}", "4.28e13"), "but body.mu is"),
        (lambda text: text, "map.epoch"),
    ],
)
def test_a_field_that_cannot_be_used_is_refused(coefficients, tmp_path, change, message):
    path = write_icgem(tmp_path / "a.gfc", coefficients)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=message):
        forces_of({"forces.gravity_field": path})


def test_a_kepler_orbit_ends_where_spice_says():
    np.testing.assert_allclose(flown(forces_of({})), spiceypy.prop2b(MOON_MU, ORBIT, SECONDS), atol=0.05, rtol=0)


def test_a_third_body_pulls_as_in_rebound(spice):
    simulation = rebound.Simulation()
    simulation.add(m=MOON_MU)
    simulation.add(m=EARTH_MU, x=EARTH_DISTANCE, vy=EARTH_DISTANCE * MOON_SPIN)
    simulation.add(**dict(zip(("x", "y", "z", "vx", "vy", "vz"), ORBIT, strict=True)))
    simulation.integrate(SECONDS)
    expected = np.subtract(simulation.particles[2].xyz, simulation.particles[0].xyz)
    assert np.linalg.norm(flown(forces_of({}))[:3] - expected) > 2000
    assert np.linalg.norm(flown(forces_of(spice))[:3] - expected) < 2


def test_the_transition_matrix_holds_with_a_third_body(spice):
    forces, scales = forces_of(spice), np.repeat([1, 1e-3], 3)

    def fly(step):
        return coast(forces, ORBIT + step * scales, STAMP, STAMP + 3000 * 10**9)

    numeric = finite_differences(lambda step: fly(step)[0] / scales, 6, 10)
    np.testing.assert_allclose(fly(0)[1] * scales / scales[:, None], numeric, atol=1e-6)


def test_sunlight_pushes_except_in_the_shadow(spice):
    dark, lit = (forces_of(spice | {"forces.area_to_mass": each}).since(STAMP) for each in (0.0, 0.02))
    sunward = SUN / np.linalg.norm(SUN)
    day, night = (lit(0, side * sunward)[0] - dark(0, side * sunward)[0] for side in (2e6, -2e6))
    np.testing.assert_allclose(day, -4.54e-6 * 0.02 * sunward, atol=1e-10)
    np.testing.assert_allclose(night, 0, atol=1e-15)


def test_kernels_turn_the_body_in_any_map(spice):
    later = STAMP + 10**14
    for settings, epoch, first in (
        (spice | {"spice.map_frame": "J2000"}, None, kernels.icrf_from_equator()),
        (spice | {"spice.map_frame": ""}, STAMP, np.eye(3)),
    ):
        sky = forces_of(settings, epoch=epoch).ephemeris.at(later)
        np.testing.assert_allclose(sky.map_from_body, first @ rotation_matrix([0, 0, MOON_SPIN * 1e5]), atol=1e-8)
        np.testing.assert_allclose(sky.spin, MOON_SPIN * first[:, 2], atol=1e-13)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spice.body": "MUNE"}, "do not know spice.body"),
        ({"spice.third_bodies": "JUPITER"}, "GM"),
        ({"spice.third_bodies": "EARTH, 399"}, "twice"),
        ({"spice.map_frame": "IAU_MOON"}, "turns"),
        ({"spice.map_frame": ""}, "map.epoch"),
        ({"spice.kernels": "absent.tm"}, "cannot load"),
    ],
)
def test_kernels_that_cannot_be_used_are_refused(spice, settings, message):
    with pytest.raises(InputError, match=message):
        forces_of(spice | settings)


def test_the_flattening_is_the_earths_whether_j2_is_stated_or_in_a_field():
    earth, spin = RoundBody(3.986004e14, 6378137.0, 1.08263e-3), np.array([0, 0, 7.292115e-5])
    field = GravityField(earth.mu, earth.radius, np.pad([[-4.84165e-4 + 0j]], ((2, 0), (0, 2))))
    for forces in (Forces(earth, None), Forces(replace(earth, j2=0.0), None, field)):
        assert forces.flattening(spin) == pytest.approx(1 / 298.257, rel=2e-3)  # WGS 84
