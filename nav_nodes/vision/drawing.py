"""Debug pictures."""

import cv2
import numpy as np

from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.vision.detectors import transfer

AMBER, GREEN, WHITE = (0, 190, 255), (120, 230, 60), (255, 255, 255)
_RED_TINT = np.array([0, 0, 100], np.uint8)


def to_colour(values: np.ndarray) -> np.ndarray:
    """Any one-channel array as a stretched BGR image, with NaN black."""
    known = np.isfinite(values)
    low, high = np.percentile(values[known], [0.5, 99.5]) if known.any() else (0, 1)
    grey = np.where(known, 20 + 235 * (values - low) / max(high - low, 1e-9), 0)
    return cv2.cvtColor(grey.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR)


def caption(image: np.ndarray, text: str) -> np.ndarray:
    image[:22] //= 3
    cv2.putText(image, text, (6, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.45, WHITE, 1, cv2.LINE_AA)
    return image


def draw_frame(frame: Frame, text: str) -> Picture:
    return Picture(frame.stamp, frame.frame_id, caption(cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR), text))


def draw_tracks(
    frame: Frame, pixels: np.ndarray, ages: np.ndarray, motion: np.ndarray, hidden: np.ndarray | None
) -> Picture:
    """New tracks are amber. The others are green, with a tail along the image's last motion. Red is hidden."""
    assert frame.image is not None
    image = cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR)
    if hidden is not None:
        image[hidden] = image[hidden] // 2 + _RED_TINT
    tails = transfer(np.linalg.inv(motion), pixels).clip(-1e4, 1e4)
    _draw_features(image, pixels[ages > 0], tails[ages > 0], GREEN)
    _draw_features(image, pixels[ages == 0], pixels[ages == 0], AMBER)
    return Picture(frame.stamp, frame.frame_id, caption(image, f"{len(pixels)} tracks, {np.sum(ages == 0)} new"))


def draw_flow(frame: Frame, before: np.ndarray, after: np.ndarray) -> Picture:
    image = cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR)
    _draw_features(image, after, before, GREEN)
    return Picture(frame.stamp, frame.frame_id, caption(image, f"{len(after)} features, with tails to where they were"))


def _draw_features(image: np.ndarray, pixels: np.ndarray, tails: np.ndarray, colour: tuple[int, int, int]) -> None:
    for pixel, tail in np.rint(np.stack([pixels, tails], axis=1)).astype(int).tolist():
        cv2.line(image, pixel, tail, colour, 1, cv2.LINE_AA)
        cv2.circle(image, pixel, 3, colour, cv2.FILLED, cv2.LINE_AA)
