"""How regolith and ice scatter light. Each law takes cosines, and gives radiance up to a constant."""

import numpy as np

_SINGLE_SCATTERING_ALBEDO, _BACKSCATTER = 0.35, -0.25
_SURGE_HEIGHT, _SURGE_WIDTH = 1.5, 0.06
_FACET_SLOPE = 0.35  # rad
_AMBIENT = 1.0  # Gonzalez Felício et al. set the ambient albedo equal to the diffuse


def hapke(incidence: np.ndarray, emission: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """With the shadow-hiding opposition surge, and values typical of lunar highlands."""
    incidence, emission = np.maximum(incidence, 0), np.maximum(emission, 0.02)
    half_tangent = np.sqrt(np.maximum(1 - phase, 0) / (1 + phase + 1e-9))
    surge = _SURGE_HEIGHT / (1 + half_tangent / _SURGE_WIDTH)
    single = (1 - _BACKSCATTER**2) / (1 + 2 * _BACKSCATTER * phase + _BACKSCATTER**2) ** 1.5
    root = (1 - _SINGLE_SCATTERING_ALBEDO) ** 0.5
    multiple = (1 + 2 * incidence) / (1 + 2 * root * incidence) * (1 + 2 * emission) / (1 + 2 * root * emission) - 1
    return incidence / (incidence + emission) * ((1 + surge) * single + multiple)


def quasi_phong(
    incidence: np.ndarray, mirror: np.ndarray, phase: np.ndarray, specular: float, sharpness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 9 of Gonzalez Felício et al.: the part that albedo multiplies, and the glare.

    `mirror` is the cosine between the view and the Sun's reflection.
    """
    diffuse_share = (1 + phase) / 2
    glare = (1 - diffuse_share) * specular * np.maximum(mirror, 0) ** sharpness
    return _AMBIENT + diffuse_share * np.maximum(incidence, 0), glare * (incidence > 0)


def oren_nayar(incidence: np.ndarray, emission: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Rough, matt ground."""
    incidence, variance = np.maximum(incidence, 0), _FACET_SLOPE**2
    facing = np.maximum(phase - incidence * emission, 0) / np.maximum(np.maximum(incidence, emission), 0.05)
    return incidence * (1 - 0.5 * variance / (variance + 0.33) + 0.45 * variance / (variance + 0.09) * facing)
