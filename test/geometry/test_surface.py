import numpy as np
import trimesh
from scipy.spatial import KDTree

from nav_nodes.geometry.surface import closed_mesh


def test_a_noisy_cloud_with_a_neck_a_hole_and_strays_gives_one_closed_surface():
    rng, body = np.random.default_rng(0), trimesh.creation.icosphere(4)
    x = body.vertices[:, :1]
    body.vertices = (
        body.vertices * [250, 150, 120] * np.hstack([1 + 0 * x, *[1 - 0.5 * np.exp(-((4 * x) ** 2))] * 2]) + 1e4
    )
    points, faces = trimesh.sample.sample_surface(body, 4000, seed=0)
    seen = points[:, 2] > 1e4 - 80
    points, views = points[seen], body.face_normals[faces[seen]] + 0.4 * rng.normal(size=(seen.sum(), 3))
    points += rng.normal(size=points.shape) * np.where(np.arange(len(points)) < 10, 40, 1)[:, None]
    mesh = trimesh.Trimesh(*closed_mesh(points, views))
    assert mesh.is_watertight
    assert mesh.body_count == 1
    assert 0.95 < mesh.volume / body.volume < 1.05
    assert np.median(KDTree(trimesh.sample.sample_surface(body, 400_000, seed=0)[0]).query(mesh.vertices)[0]) < 1.5
