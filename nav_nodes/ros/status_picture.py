"""The status and its reason as a picture, since RViz has no display for text."""

import textwrap

import cv2
import numpy as np

_COLOURS = {"tracking": (70, 140, 40), "degraded": (20, 130, 220), "lost": (50, 50, 210)}  # BGR
_GREY, _WHITE = (90, 90, 90), (255, 255, 255)
_WIDTH, _HEIGHT, _LINE_LENGTH, _MOST_LINES = 480, 200, 44, 5


def draw_status(status: str, reason: str) -> np.ndarray:
    image = np.full((_HEIGHT, _WIDTH, 3), _COLOURS.get(status, _GREY), np.uint8)
    cv2.putText(image, status, (12, 42), cv2.FONT_HERSHEY_SIMPLEX, 1.2, _WHITE, 2, cv2.LINE_AA)
    for row, line in enumerate(textwrap.wrap(reason, _LINE_LENGTH, max_lines=_MOST_LINES, placeholder=" ...")):
        cv2.putText(image, line, (12, 78 + 26 * row), cv2.FONT_HERSHEY_SIMPLEX, 0.6, _WHITE, 1, cv2.LINE_AA)
    return image
