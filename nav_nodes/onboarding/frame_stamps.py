"""When each image was taken: by a table, a list of stamps, a rate, or the images' names."""

import itertools
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.files.dates import DATE_TIME, date_text, nanoseconds_of, stamp_of_date, whole_date
from nav_nodes.files.line_lists import read_line_list
from nav_nodes.files.stamps import Written, stamped_rows, stamps_of, time_number
from nav_nodes.files.text import MEGABYTE, printable, read_text
from nav_nodes.formats import logs
from nav_nodes.onboarding.sensor_files import SensorFiles, images_in, some_of
from nav_nodes.stage import NANOSECONDS

Stamped = list[tuple[int, Path]]
_NUMBER = re.compile(r"[\d.eE+-]+")
_DECIMAL = re.compile(r"\d+(?:\.\d+)?")
_UNIX_TIME = re.compile(r"(?<![\d.])[12]\d{9}(\.\d+|(\d{3}){0,3})(?!\d)")
_DIGITS_AFTER = re.compile(r"[-_]((?:\d{3}){1,3})(?!\d)")
_log = logging.getLogger(__name__)


def stamped_images(files: SensorFiles, rate: float | None) -> Stamped:
    assert files.folder
    images = images_in(files.folder)
    if files.is_kitti:
        return numbered_stamps(images, files.times, rate, files.time_unit)
    if files.table:
        return _from_table(files.table, images, files.time_unit)
    if rate:
        return [(round(number * NANOSECONDS / rate), image) for number, image in enumerate(images)]
    if files.time_unit and not all(DATE_TIME.search(image.stem) and not image.stem.isdecimal() for image in images):
        return _from_numbers_in_names(images, files.time_unit)
    return _from_names(images)


def read_stamp_list(path: Path, unit: int | None) -> list[int | None]:
    """None for an empty line."""
    times = read_line_list(path, _written)
    stamps = iter(stamps_of([time for time in times if time is not None], path, unit))
    return [None if time is None else next(stamps) for time in times]


def numbered_stamps(files: Sequence[Path], times: Path | None, rate: float | None, unit: int | None) -> Stamped:
    """Line n of the list, from 0, is for the file named n, so an excerpt keeps its own times."""
    for file in (file for file in files if not file.stem.isdecimal()):
        raise InputError(f"{file} is not named by its frame's number, as KITTI's files are; move it away")
    by_number = {int(file.stem): file for file in files}
    if not times:
        if not rate:
            raise InputError(
                f"{files[0].parent} has no times.txt or timestamps.txt; give --rate, which is 10 for KITTI"
            )
        return [(round(number * NANOSECONDS / rate), file) for number, file in by_number.items()]
    stamps = read_stamp_list(times, unit)
    if len(stamps) == len(files):  # also a list that was cut down along with the files
        by_number = dict(enumerate(files))
    listed = [(stamp, str(number), by_number.get(number)) for number, stamp in enumerate(stamps) if stamp is not None]
    return _present(times, listed, files)


def _written(text: str) -> Written:
    if date := whole_date(text):
        return stamp_of_date(date)
    if _NUMBER.fullmatch(text):
        return time_number(text)
    raise ValueError(f"{text[:60]!r} is not a time")


def _from_table(path: Path, images: list[Path], unit: int | None) -> Stamped:
    """A table of stamps and file names, or a stamp on each line for each image in turn."""
    text = read_text(path, 256 * MEGABYTE)
    if len(words := text.split()) == len(images) and all(map(_NUMBER.fullmatch, words)):
        try:
            times = list(map(time_number, words))
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return list(zip(stamps_of(times, path, unit), images, strict=True))
    lines = [line.strip() for line in text.lstrip().split("\n", 2)[:2] if line.strip()]
    if lines and all(_NUMBER.fullmatch(line) or DATE_TIME.fullmatch(line) for line in lines):
        return _from_stamp_list(path, images, unit)
    table = logs.open_log(path, logs.IMAGE_LIST)
    by_name, listed = {key.lower(): image for image in images for key in (image.stem, image.name)}, []
    by_name |= {image.name: image for image in images}
    for stamp, row in stamped_rows(table, unit):
        name = re.split(r"[/\\]", table.text(row, "file"))[-1]
        image = by_name.get(name) or by_name.get(name.lower())
        listed.append((stamp, name or f"no name on line {row[0]}", image))
    return _present(path, listed, images)


def _from_stamp_list(path: Path, images: list[Path], unit: int | None) -> Stamped:
    stamps = [stamp for stamp in read_stamp_list(path, unit) if stamp is not None]
    if len(stamps) == len(images):
        return list(zip(stamps, images, strict=True))
    if images[0].stem.isdecimal() and int(images[0].stem) == 0:  # otherwise line 1 could be image 0 or image 1
        return numbered_stamps(images, path, None, unit)
    raise InputError(
        f"{path} has {len(stamps)} stamps for the {len(images)} images in {images[0].parent}, "
        "and does not say which is whose; give it the columns stamp,filename"
    )


def _present(source: Path, listed: Sequence[tuple[int, str, Path | None]], files: Sequence[Path]) -> Stamped:
    """The rows whose files exist. An excerpt often keeps the whole flight's table."""
    stamped = [(stamp, file) for stamp, _, file in listed if file]
    absent = [name for _, name, file in listed if not file]
    if not listed:
        raise InputError(f"{source} has no rows")
    if not stamped:
        there = f"{files[0].parent} has {some_of([file.name for file in files])}" if files else "their folder is empty"
        raise InputError(f"none of the files that {source} lists is there: it lists {some_of(absent)}, and {there}")
    if absent:
        text = "warning: %s: skipped %d of its %d rows, whose files are not in %s: %s"
        _log.warning(text, source, len(absent), len(listed), files[0].parent, some_of(absent))
    used = {file for _, file in stamped}
    if unlisted := [file.name for file in files if file not in used]:
        text = "warning: %s: skipped %d of its files, which have no stamp in %s: %s"
        _log.warning(text, files[0].parent, len(unlisted), source, some_of(unlisted))
    return stamped


def _from_numbers_in_names(images: list[Path], unit: int) -> Stamped:
    """The longest number in each name, and the last of equals, as in cam0_150000000000."""
    times = []
    for image in images:
        try:
            times.append(time_number(max(reversed(_DECIMAL.findall(image.stem)), key=len)))
        except ValueError:
            raise InputError(f"{image.name} has no time in its name; add a table of stamp,filename") from None
    return list(zip(stamps_of(times, images[0].parent, unit), images, strict=True))


def _from_names(images: list[Path]) -> Stamped:
    """Only Unix time or a date is taken, since a small number may as well be a count."""
    unix = [_UNIX_TIME.search(image.stem) for image in images]
    if all(unix):
        times = [time_number(found[0]) for found in unix if found]
        return list(zip(stamps_of(times, images[0].parent, None), images, strict=True))
    remedy = f"add a table of stamp,filename to {images[0].parent}, or give --rate or --time-unit"
    dates, stamps = [], []
    for image, number in zip(images, unix, strict=True):
        if not (found := DATE_TIME.search(image.stem)):
            if number:
                continue
            raise InputError(f"{image.name} has no Unix time in its name, nor a date such as 20180710_060508; {remedy}")
        try:
            stamps.append(stamp_of_date(found))
        except ValueError as error:
            raise InputError(f"{image.name}: {found[0]} is not a date ({error}); {remedy}") from None
        dates.append(found)
    if len(dates) < len(images):
        raise InputError(f"some images are named by Unix time and others by date; {remedy}")
    stamped = sorted(zip(map(sum, zip(stamps, _fractions(dates), strict=True)), images, strict=True))
    for (stamp, first), (next_stamp, second) in itertools.pairwise(stamped):
        if stamp == next_stamp:
            raise InputError(f"{first.name} and {second.name} have the same time in their names; {remedy}")
    _log.info("stamps are from the images' names: %s is %s", printable(stamped[0][1].name), date_text(stamped[0][0]))
    return stamped


def _fractions(dates: Sequence[re.Match[str]]) -> list[int]:
    """Each name's fraction of a second, in ns. In 060508_123, 123 is milliseconds unless it is a counter or fixed."""
    after = [None if date["fraction"] else _DIGITS_AFTER.match(date.string, date.end()) for date in dates]
    digits = [found[1] for found in after if found]
    steps = [int(later) - int(earlier) for earlier, later in itertools.pairwise(digits)]
    if len(digits) < len(dates) or not any(steps) or 2 * steps.count(1) >= len(steps):
        return [0] * len(dates)
    return list(map(nanoseconds_of, digits))
