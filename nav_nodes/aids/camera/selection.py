"""Which tracks become landmarks."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter

_BANDWIDTH = 0.1  # of the image's diagonal
_BEAM_GAIN = 0.6  # of the gap from the beam to the nearest landmark


@dataclass(frozen=True)
class SelectionConfig:
    method: Literal["weighted", "uniform"] = parameter("weighted", help="how new landmarks are chosen from the tracks")
    diversity: float = parameter(1.0, help="the weight of being far from other landmarks", low=0)
    time_in_view: float = parameter(0.5, help="the weight of staying long in the image", low=0)
    contrast: float = parameter(0.3, help="the weight of local contrast", low=0)
    near_beam: bool = parameter(True, help="always take the track nearest the altimeter's beam")


def time_in_view(camera: Pinhole, pose: Pose, velocity: np.ndarray, pixels: np.ndarray, depth: float) -> np.ndarray:
    """Seconds until each pixel leaves the image. The camera's turn is left out, since a sway soon reverses."""
    flows = -camera.projection_jacobians(depth * camera.rays(pixels)) @ (velocity @ pose.rotation)
    room = np.where(flows > 0, [camera.width - 1, camera.height - 1] - pixels, pixels)
    return (room / (np.abs(flows) + 1e-6)).min(axis=1)


def nearest_the_beam(
    camera: Pinhole, hit: np.ndarray, pixels: np.ndarray, free: np.ndarray, mapped: np.ndarray
) -> np.ndarray:
    """True for the free pixel nearest to where the altimeter's beam hits, if it is much nearer than any mapped one."""
    gaps, chosen = np.linalg.norm(pixels - camera.project(hit), axis=1), np.zeros(len(pixels), bool)
    nearest = np.flatnonzero(free)[gaps[free].argmin()]
    chosen[nearest] = gaps[nearest] < _BEAM_GAIN * gaps[mapped].min(initial=camera.width)
    return chosen


def choose(
    config: SelectionConfig,
    camera: Pinhole,
    candidates: np.ndarray,
    seconds: np.ndarray,
    contrasts: np.ndarray,
    landmarks: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Indices of `count` candidate pixels, by equations 8 and 11 of Gonzalez Felício et al.

    The paper samples by weight. Taking the best, and counting it in the density before the next, spreads them better.
    """
    count = min(count, len(candidates))
    if config.method == "uniform" or not count:
        return rng.permutation(len(candidates))[:count]
    bandwidth = _BANDWIDTH * np.hypot(camera.width, camera.height)

    places, taken = (each @ [1 / bandwidth, 1j / bandwidth] for each in (candidates, landmarks))

    def kernel(centres: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * np.abs(places - centres) ** 2)

    merit = config.time_in_view * _ranked(seconds) + config.contrast * _ranked(contrasts)
    density, chosen = kernel(taken[:, None]).sum(axis=0) + 1e-2, []
    for _ in range(count):
        surprise = -np.log(density)
        best = int((merit + config.diversity / (surprise.max() - surprise.min() + 1e-9) * surprise).argmax())
        chosen.append(best)
        merit[best] = -np.inf
        density = density + kernel(places[best])
    return np.array(chosen)


def _ranked(values: np.ndarray) -> np.ndarray:
    """From 0 to 1, so that the weights mean the same at any speed and in any light."""
    return np.argsort(np.argsort(values)) / max(len(values) - 1, 1)
