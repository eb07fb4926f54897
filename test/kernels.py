"""Writes what a user would bring: SPICE kernels and a gravity field, of a Moon that keeps one face to the Earth."""

import numpy as np
import spiceypy

from nav_nodes.geometry.pose import rotation_matrix

MOON_MU, MOON_RADIUS, MOON_SPIN, EARTH_MU, EARTH_DISTANCE = 4.9028e12, 1737.4e3, 2.6617e-6, 3.986004e14, 3.844e8
START = 1_900_000_000
SUN = 149_597_870_700.0 * np.array([-0.94, -0.34, 0]) / np.hypot(0.94, 0.34)
POLE_DEG = 270.0, 66.5  # right ascension and declination
_LEAP_SECONDS = """
DELTET/DELTA_T_A = 32.184
DELTET/K = 1.657D-3
DELTET/EB = 1.671D-2
DELTET/M = ( 6.239996D0 1.99096871D-7 )
DELTET/DELTA_AT = ( 32, @1999-JAN-1 37, @2017-JAN-1 )
"""


def icrf_from_equator():
    """The equator's x is its node on the ICRF's equator."""
    ascension, declination = np.radians(POLE_DEG)
    return rotation_matrix([0, 0, ascension + np.pi / 2]) @ rotation_matrix([np.pi / 2 - declination, 0, 0])


def write_kernels(folder, longitude_deg=0.0, days=2):
    """At `START` the Earth and the prime meridian lie at that longitude in the frame EQUATOR. Returns the settings."""
    folder.mkdir(exist_ok=True)
    (folder / "leap.tls").write_text(f"KPL/LSK\n\\begindata{_LEAP_SECONDS}")
    spiceypy.furnsh(str(folder / "leap.tls"))
    start = spiceypy.str2et("2030-03-17 17:46:40 UTC")
    spiceypy.unload(str(folder / "leap.tls"))
    meridian, rows = longitude_deg - np.degrees(MOON_SPIN * start), icrf_from_equator().T.tolist()
    (folder / "moon.tpc").write_text(
        f"KPL/PCK\n\\begindata\nBODY301_POLE_RA = ( {POLE_DEG[0]} 0 0 )\nBODY301_POLE_DEC = ( {POLE_DEG[1]} 0 0 )\n"
        f"BODY301_PM = ( {meridian % 360:.12f} {np.degrees(MOON_SPIN) * 86400:.14f} 0 )\n"
        f"BODY399_GM = {EARTH_MU / 1e9}\nBODY10_GM = 1.32712440041E11\n"
    )
    (folder / "equator.tf").write_text(
        "KPL/FK\n\\begindata\nFRAME_EQUATOR = 1400001\nFRAME_1400001_NAME = 'EQUATOR'\nFRAME_1400001_CLASS = 4\n"
        "FRAME_1400001_CLASS_ID = 1400001\nFRAME_1400001_CENTER = 301\nTKFRAME_1400001_RELATIVE = 'J2000'\n"
        "TKFRAME_1400001_SPEC = 'MATRIX'\nTKFRAME_1400001_MATRIX = (\n"
        + "".join(f"{x:.16f} {y:.16f} {z:.16f}\n" for x, y, z in rows)
        + ")\n"
    )
    seconds = np.linspace(-3600, 86400 * days, 50)
    angles = np.radians(longitude_deg) + MOON_SPIN * seconds
    earth = EARTH_DISTANCE * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    tracks = {399: np.hstack([earth, np.cross([0, 0, MOON_SPIN], earth)]), 10: np.tile([*SUN, 0, 0, 0], (50, 1))}
    handle, times = spiceypy.spkopn(str(folder / "bodies.bsp"), "test", 0), start + seconds
    for body, states in tracks.items():
        in_icrf = (states.reshape(-1, 3) @ icrf_from_equator().T).reshape(-1, 6) / 1e3
        spiceypy.spkw09(handle, body, 301, "J2000", times[0], times[-1], "test", 7, len(times), in_icrf, times)
    spiceypy.spkcls(handle)
    return {"spice.kernels": folder, "spice.body": "MOON", "spice.map_frame": "EQUATOR", "spice.third_bodies": "EARTH"}


def write_icgem(path, coefficients, norm="fully_normalized"):
    """`coefficients` are C and S, by degree and order."""
    degree = coefficients.shape[1] - 1
    head = f"product_type gravity_field\ngravity_constant {MOON_MU}\nradius {MOON_RADIUS}\nmax_degree {degree}\n"
    lines = (
        f"gfc {n} {m} {coefficients[0, n, m]:.15e} {coefficients[1, n, m]:.15e}\n"
        for n, m in zip(*np.tril_indices(degree + 1), strict=True)
    )
    path.write_text(f"{head}norm {norm}\nerrors no\nend_of_head ======\n{''.join(lines)}")
    return path


def perturbed_moon(folder, degree=2):
    """The forces on the recording `orbiter-perturbed`. Its notes name them; their longitude is fitted to its truth."""
    settings, coefficients = write_kernels(folder, -51.85), np.zeros((2, degree + 1, degree + 1))
    coefficients[0, 2, 0], coefficients[0, 2, 2] = -2.033e-4, 2.24e-5
    return settings | {"forces.gravity_field": write_icgem(folder / "moon.gfc", coefficients, "unnormalized")}
