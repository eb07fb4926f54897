"""Image enhancement: any camera's output in, a steady, undistorted 8-bit frame of a working size out."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import Calibration, Frame, RawImage
from nav_nodes.stage import Stage
from nav_nodes.vision.masks import MASKED, SATURATED

_WHITE = 252  # saturation, less what JPEG takes off
_SMALLEST_SIDE = 32
_TAIL_PERCENT = 0.5  # of the pixels at each end, so that a few hot or dead ones do not set the scale


@dataclass(frozen=True)
class EnhancementConfig:
    clip_limit: float = parameter(2.0, help="CLAHE's contrast limit; 0 turns CLAHE off", low=0, high=40)
    tiles: int = parameter(4, help="CLAHE tiles along each side", low=1, high=16)
    range_smoothing: float = parameter(
        0.9, help="for images deeper than 8 bits, the share of the grey range kept from frame to frame", low=0, high=1
    )
    bin_above_megapixels: float = parameter(2.5, help="larger frames are binned; 64 bins none", low=0, high=64)
    binned_megapixels: float = parameter(
        0.5, help="about how large they are then; parameters in pixels apply to that size", low=0.05, high=64
    )


class SteadyRange:
    """Brings deep images to 8 bits through a range that moves slowly, so that frames do not flicker."""

    def __init__(self, smoothing: float) -> None:
        self._smoothing = smoothing
        self._range: np.ndarray | None = None

    def apply(self, pixels: np.ndarray) -> np.ndarray:
        if pixels.dtype == np.uint8:
            return pixels
        pixels = _finite(pixels)
        ordered = np.sort(pixels[::2, ::2], axis=None)  # several times quicker than `np.percentile`
        tail = round(_TAIL_PERCENT / 100 * (len(ordered) - 1))
        now = ordered[[tail, -1 - tail]].astype(float)
        if now[1] <= now[0]:
            return np.full(pixels.shape, 128, np.uint8)
        if self._range is None or self._scene_changed(self._range, now):
            self._range = now
        self._range = self._smoothing * self._range + (1 - self._smoothing) * now
        low, high = self._range.tolist()
        return np.rint(8 + 239 * (pixels - low) / (high - low)).clip(0, 255).astype(np.uint8)

    @staticmethod
    def _scene_changed(before: np.ndarray, now: np.ndarray) -> bool:
        shared = min(before[1], now[1]) - max(before[0], now[0])
        return bool(shared < 0.5 * max(np.ptp(before), np.ptp(now)))


def _working_lens(lens: Lens, config: EnhancementConfig) -> Lens:
    """Large frames are binned, since the trackers' windows and the estimators' noises are set in pixels."""
    width, height = lens.pinhole.width, lens.pinhole.height
    megapixels = width * height / 1e6
    factor = round(math.sqrt(megapixels / config.binned_megapixels))
    if megapixels <= config.bin_above_megapixels or factor <= 1:
        return lens
    return lens.resized(width // factor, height // factor)


def _binned(pixels: np.ndarray, camera: Pinhole) -> np.ndarray:
    if pixels.shape == (camera.height, camera.width):
        return pixels
    samples = pixels if pixels.dtype == np.uint8 else _finite(pixels)
    return cv2.resize(samples, (camera.width, camera.height), interpolation=cv2.INTER_AREA)


def _finite(pixels: np.ndarray) -> np.ndarray:
    """As float32, with 0 for NaN and infinity."""
    values = pixels.astype(np.float32)
    if pixels.dtype.kind != "f":
        return values
    return np.nan_to_num(values, copy=False, posinf=0, neginf=0).clip(-1e30, 1e30, out=values)


class ImageEnhancement(Stage):
    """Gives one frame for each new stamp, blank if need be, so that estimators answer every frame."""

    def __init__(self, config: EnhancementConfig, mask: np.ndarray | None = None) -> None:
        """`mask` is true at the pixels of a raw image that must not be used. It may have been drawn at another size."""
        super().__init__()
        self._config, self._mask = config, mask
        self._range = SteadyRange(config.range_smoothing)
        self._clahe = cv2.createCLAHE(config.clip_limit, (config.tiles,) * 2) if config.clip_limit else None
        self._raw_lens: Lens | None = None
        self._lens: Lens | None = None
        """Of the raw image at the working size."""
        self._camera: Pinhole | None = None
        self._rig_from_camera: Pose | None = None
        self._maps: tuple[np.ndarray, np.ndarray] | None = None
        self._masks: tuple[np.ndarray, np.ndarray] | None = None
        self._waiting: RawImage | None = None
        self._last_stamp, self._last_pixels = -1, np.zeros(0)

    def on_calibration(self, calibration: Calibration) -> list[object]:
        if calibration.lens != self._raw_lens:
            try:
                lens = _working_lens(calibration.lens, self._config)
                self._camera = lens.corrected()
            except InputError as error:
                self.refuse("calibration_unusable", str(error))
                return []
            self._raw_lens, self._lens = calibration.lens, lens
            self._maps, self._masks = None, None
        self._rig_from_camera = calibration.rig_from_camera
        waiting, self._waiting = self._waiting, None
        return [self._enhance(waiting)] if waiting else []

    def on_image(self, raw: RawImage) -> list[object]:
        if raw.stamp <= self._last_stamp:
            self.refuse("image_out_of_order")
            return []
        self._last_stamp = raw.stamp
        if self._lens is not None:
            return [self._enhance(raw)]
        # A driver's first CameraInfo may arrive just after its first image.
        overtaken, self._waiting = self._waiting, raw
        return [self._enhance(overtaken)] if overtaken else []

    def _enhance(self, raw: RawImage) -> Frame:
        if raw.pixels is None:
            return self._blank(raw, "image_unreadable", raw.problem)
        if self._raw_lens is None or self._camera is None:
            return self._blank(raw, "no_calibration", "no usable camera_info has arrived")
        height, width = raw.pixels.shape
        calibrated = self._raw_lens.pinhole
        if (width, height) != (calibrated.width, calibrated.height):
            sizes = f"{width} x {height}, but camera_info is for {calibrated.width} x {calibrated.height}"
            return self._blank(raw, "image_size_mismatch", f"the image is {sizes}")
        if min(self._camera.width, self._camera.height) < _SMALLEST_SIDE:
            return self._blank(raw, "image_too_small", f"the image is under {_SMALLEST_SIDE} pixels a side")
        if self._mask is not None and abs(self._mask.shape[1] * height / self._mask.shape[0] - width) > 0.01 * width:
            sizes = f"{width} x {height}, but its mask is {self._mask.shape[1]} x {self._mask.shape[0]}"
            return self._blank(raw, "mask_size_mismatch", f"the image is {sizes}; draw the mask on one of its frames")
        # Noise makes every real frame differ. A thermal camera repeats one while its shutter is closed.
        last = self._last_pixels
        repeated = np.array_equal(raw.pixels[::7], last[::7]) and np.array_equal(raw.pixels, last)
        self._last_pixels = raw.pixels.copy()  # the sender may fill its buffer again
        if repeated:
            return self._blank(raw, "image_repeated", "the camera is sending the same image again")
        pixels, masks = _binned(raw.pixels, self._camera), self._fitted_masks()
        if masks:  # so that what is masked does not set the contrast
            pixels = np.where(masks[0], np.median(pixels[~masks[0]][::17]).astype(pixels.dtype), pixels)
        image = self._undistorted(self._range.apply(pixels))
        self.used["images"] += 1
        even = np.clip(self._clahe.apply(image) if self._clahe else image, MASKED + 1, SATURATED - 1)
        if raw.pixels.dtype == np.uint8 and image.max() >= _WHITE:
            even |= cv2.threshold(image, _WHITE - 1, SATURATED, cv2.THRESH_BINARY)[1]
        if masks:
            even[masks[1]] = MASKED
        return Frame(raw.stamp, raw.frame_id, even, self._camera, self._rig_from_camera)

    def _undistorted(self, image: np.ndarray) -> np.ndarray:
        assert self._lens and self._camera
        if not self._lens.distorts:
            return image
        self._maps = self._maps or self._lens.correction_maps(self._camera)
        return cv2.remap(image, *self._maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def _fitted_masks(self) -> tuple[np.ndarray, np.ndarray] | None:
        """At the working size, before and after undistortion."""
        if self._masks is None and self._mask is not None and self._camera:
            size = self._camera.width, self._camera.height
            raw = cv2.resize(255 * self._mask.astype(np.uint8), size, interpolation=cv2.INTER_AREA)
            self._masks = raw > 0, self._undistorted(raw) > 0
        return self._masks

    def _blank(self, raw: RawImage, reason: str, detail: str) -> Frame:
        self.refuse(reason, detail)
        return Frame(raw.stamp, raw.frame_id)
