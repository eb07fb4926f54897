"""A camera's intrinsics against the size of its images."""

from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.finding import Finding

_OFF_CENTRE = 0.1  # of the image's size; no lens is mounted further off than this
_SAME = 0.06  # the share by which two sizes or shapes may differ
_USUAL_SIZES = (320, 240), (640, 480), (752, 480), (800, 600), (1024, 768), (1280, 720), (1280, 960), (1920, 1080)


def check_intrinsics(evidence: Evidence) -> Finding | None:
    """A principal point far from the centre is sure to be wrong if it is the centre of some other likely image."""
    for sensor, camera in evidence.cameras.items():
        width, height = 2 * camera.cx + 1, 2 * camera.cy + 1
        ratios = width / camera.width, height / camera.height
        if getattr(evidence.site.sensors, sensor).cropped or max(abs(ratio - 1) for ratio in ratios) < 2 * _OFF_CENTRE:
            continue
        is_rescaled = abs(ratios[0] - ratios[1]) < _SAME * ratios[0]
        is_swapped = abs(width / camera.height - 1) + abs(height / camera.width - 1) < _SAME
        is_usual = any(abs(width / w - 1) + abs(height / h - 1) < _SAME for w, h in _USUAL_SIZES)
        name = "camera" if sensor == "camera" else f"{sensor} camera"
        return Finding(
            f"the intrinsics of the {name} look like those of an image of about "
            f"{width:.0f} x {height:.0f}, but its images are {camera.width} x {camera.height}; correct its "
            f"camera_info, give a file as sensors.{sensor}.calibration or, if the images are cut from larger ones, "
            f"set sensors.{sensor}.cropped",
            is_rescaled or is_swapped or is_usual,
        )
    return None
