"""The body's surface: a user's shape model or a procedural rubble pile, and rays cast at it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import trimesh
from embreex import mesh_construction, rtcore_scene

from nav_nodes.errors import InputError
from nav_nodes.simulation.small_body.scenario import BodyScenario

_SHORTEST = 1.0  # m
_KILOMETRE_HINT = 100.0  # m; a model shorter than this is more likely in kilometres
_WAVES = 150
_GRAVITATION = 6.6743e-11


def build_mesh(rng: np.random.Generator, scenario: BodyScenario) -> trimesh.Trimesh:
    return _read_mesh(scenario) if scenario.shape else _rubble_pile(rng, np.array(scenario.size), scenario.boulders)


def _read_mesh(scenario: BodyScenario) -> trimesh.Trimesh:
    path = Path(scenario.shape)
    if not path.is_file():
        raise InputError(f"body.shape: there is no file {path}")
    try:
        mesh = trimesh.load_mesh(path, skip_materials=True)
        if not len(mesh.faces) or not np.isfinite(mesh.vertices).all():
            raise ValueError("it has no faces")
    except Exception as error:  # each format's loader raises its own kinds
        raise InputError(f"body.shape: {path} is not an OBJ, PLY or STL surface ({error})") from None
    mesh.apply_scale(1000 if scenario.shape_unit == "km" else 1)
    if (length := mesh.extents.max()) < (_KILOMETRE_HINT if scenario.shape_unit == "m" else _SHORTEST):
        raise InputError(
            f"body.shape: {path} is only {length:.3g} m long. If it is in kilometres, set body.shape_unit=km; "
            "give a body that small in kilometres too"
        )
    if mesh.volume < 0:
        mesh.invert()
    return mesh


def _rubble_pile(rng: np.random.Generator, size: np.ndarray, boulders: int) -> trimesh.Trimesh:
    """An ellipsoid with lumps of every size, strewn with half-buried boulders."""
    sphere = trimesh.creation.icosphere(6)
    numbers = 2 * 30 ** rng.uniform(size=_WAVES)
    waves = rng.normal(size=(_WAVES, 3))
    waves *= (numbers / np.linalg.norm(waves, axis=1))[:, None]
    lumps = np.sin(sphere.vertices @ waves.T + rng.uniform(0, 2 * np.pi, _WAVES)) @ (0.1 * numbers**-1.2)
    ground = sphere.vertices * np.exp(lumps)[:, None]
    body = trimesh.Trimesh(ground * size / np.ptp(ground, axis=0), sphere.faces, process=False)

    stone = trimesh.creation.icosphere(1)
    sites = body.triangles_center[rng.choice(len(body.faces), boulders, p=body.area_faces / body.area)]
    radii = size.max() * np.minimum(0.003 / rng.uniform(size=boulders) ** 0.4, 0.03)
    stones = stone.vertices * rng.uniform(0.8, 1.2, (boulders, len(stone.vertices), 1))
    stones = stones @ (np.eye(3) + 0.15 * rng.normal(size=(boulders, 3, 3))) * radii[:, None, None] + sites[:, None]
    faces = stone.faces + (len(body.vertices) + len(stone.vertices) * np.arange(boulders))[:, None, None]
    return trimesh.Trimesh(
        np.vstack([body.vertices, stones.reshape(-1, 3)]), np.vstack([body.faces, faces.reshape(-1, 3)]), process=False
    )


@dataclass(frozen=True)
class Hits:
    met: np.ndarray
    """Which rays met the surface. The rest is for those alone."""
    distances: np.ndarray
    normals: np.ndarray


@dataclass(frozen=True)
class Mass:
    mu: float
    centre: np.ndarray
    inertia: np.ndarray
    """For each unit of mass."""

    def pull(self, offset: np.ndarray) -> np.ndarray:
        """By MacCullagh's formula, which is exact to the second degree."""
        squared = offset @ offset
        radial = np.trace(self.inertia) - 5 * offset @ self.inertia @ offset / squared
        return -self.mu / squared**1.5 * (offset + 1.5 * (radial * offset + 2 * self.inertia @ offset) / squared)


class Surface:
    def __init__(self, mesh: trimesh.Trimesh) -> None:
        self._mesh = mesh
        self.length = float(mesh.extents.max())
        self.centre = mesh.bounds.mean(axis=0)
        self.radius = float(np.linalg.norm(mesh.vertices - self.centre, axis=1).max())
        self.facet = float(np.median(mesh.edges_unique_length))
        self._corner_normals = np.array(mesh.vertex_normals, np.float32)[mesh.faces]
        self._scene = rtcore_scene.EmbreeScene()
        mesh_construction.TriangleMesh(
            scene=self._scene, vertices=np.array(mesh.vertices, np.float32), indices=np.array(mesh.faces, np.int32)
        )

    def mass(self, density: float) -> Mass:
        mesh = self._mesh
        return Mass(_GRAVITATION * density * mesh.volume, mesh.center_mass, mesh.moment_inertia / mesh.volume)

    def cast(self, origin: np.ndarray, directions: np.ndarray) -> Hits:
        found = self._scene.run(*_rays(origin, directions), output=1)
        met = found["primID"] >= 0
        u, v, corners = found["u"][met, None], found["v"][met, None], self._corner_normals[found["primID"][met]]
        normals = (1 - u - v) * corners[:, 0] + u * corners[:, 1] + v * corners[:, 2]
        return Hits(met, found["tfar"][met].astype(float), normals)

    def distance(self, origin: np.ndarray, direction: np.ndarray) -> float:
        """Infinite for a ray that misses."""
        return float(self.cast(origin, direction[None]).distances.min(initial=np.inf))

    def blocked(self, origins: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self._scene.run(*_rays(origins, direction), query="OCCLUDED") != -1


def _rays(origins: np.ndarray, directions: np.ndarray) -> list[np.ndarray]:
    return [np.array(array, np.float32, order="C") for array in np.broadcast_arrays(origins, directions)]
