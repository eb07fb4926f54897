"""Which tracks become landmarks."""

import numpy as np

from nav_nodes.estimators.lander.config import SelectionConfig
from nav_nodes.geometry.camera import Pinhole

_BANDWIDTH = 0.1  # of the image's diagonal


def time_in_view(camera: Pinhole, pixels: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """Seconds until each pixel, keeping its velocity, leaves the image."""
    room = np.where(flows > 0, [camera.width - 1, camera.height - 1] - pixels, pixels)
    return (room / (np.abs(flows) + 1e-6)).min(axis=1)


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

    def kernel(centres: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((candidates[:, None] - centres) ** 2).sum(axis=2) / bandwidth**2).sum(axis=1)

    merit = config.time_in_view * _ranked(seconds) + config.contrast * _ranked(contrasts)
    density, chosen = kernel(landmarks) + 1e-2, []
    for _ in range(count):
        surprise = -np.log(density)
        best = int(np.argmax(merit + config.diversity * (surprise - surprise.min()) / (np.ptp(surprise) + 1e-9)))
        chosen.append(best)
        merit[best], density = -np.inf, density + kernel(candidates[[best]])
    return np.array(chosen)


def _ranked(values: np.ndarray) -> np.ndarray:
    """From 0 to 1, so that the weights mean the same at any speed and in any light."""
    return np.argsort(np.argsort(values)) / max(len(values) - 1, 1)
