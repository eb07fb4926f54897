"""Makes a GIF of a run: each node's pictures, the path, and the error under its 3-sigma bound.

planetary-nav run RECORDING --out RUN --pictures 60
python examples/animate_a_run.py RUN RECORDING/truth.tum flight.gif
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

BLUE, ORANGE, INK = "#0b6fb8", "#e8710a", "#1d2733"
FRAME_MILLISECONDS = 160


def animate(run: Path, truth_file: Path, out: Path) -> None:
    with (run / "states.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    names = "stamp", "x", "y", "z", "cov_xx", "cov_yy", "cov_zz"
    table, truth = np.array([[float(row[name]) for name in names] for row in rows]), np.loadtxt(truth_file)
    stamps, seconds = table[:, 0], table[:, 0] - table[0, 0]
    true = np.column_stack([np.interp(stamps, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)])
    errors, bounds = np.linalg.norm(table[:, 1:4] - true, axis=1), 3 * np.sqrt(table[:, 4:].sum(axis=1))
    path, true_path = table[:, 1:3] - true[0, :2], true[:, :2] - true[0, :2]
    nodes = {
        folder.name: sorted(folder.glob("*.jpg"), key=lambda picture: float(picture.stem))
        for folder in sorted((run / "pictures").iterdir())
    }

    figure = Figure(figsize=(9, 5), dpi=90, layout="constrained")
    canvas, (above, below) = FigureCanvasAgg(figure), figure.subfigures(2, height_ratios=[3, 2])
    widths = [np.divide(*Image.open(files[0]).size) for files in nodes.values()]
    shown = []
    for panel, name in zip(above.subplots(1, len(nodes), squeeze=False, width_ratios=widths)[0], nodes, strict=True):
        shown.append(panel.imshow(Image.open(nodes[name][0])))
        panel.set_title(name.removesuffix("_image").replace("_", " "), fontsize=9)
        panel.set_axis_off()
    plan, plot = below.subplots(1, 2, width_ratios=[1, 2])
    plan.plot(*true_path.T, color=INK, linewidth=0.6, linestyle=":")
    plan.set(aspect="equal", adjustable="datalim", xlabel="x (m)", ylabel="y (m)")
    plot.set(yscale="log", xlim=(0, seconds[-1]), ylim=(np.median(errors) / 5, 1.5 * bounds.max()))
    plot.set(xlabel="time (s)", ylabel="position (m)")
    (flown,) = plan.plot([], [], color=BLUE, linewidth=2)
    (bound,) = plot.plot([], [], color=ORANGE, label="the 3-sigma bound that it claims")
    (error,) = plot.plot([], [], color=BLUE, label="its true error")
    plot.legend(loc="upper right", fontsize=9, frameon=False)

    frames = []
    for stamp in (float(picture.stem) for picture in max(nodes.values(), key=len)):
        end = int(np.searchsorted(stamps, stamp + 1e-3))
        for picture, files in zip(shown, nodes.values(), strict=True):
            picture.set_data(Image.open(min(files, key=lambda each: abs(float(each.stem) - stamp))))
        flown.set_data(*path[:end].T)
        bound.set_data(seconds[:end], bounds[:end])
        error.set_data(seconds[:end], errors[:end])
        plot.set_title(f"{rows[end - 1]['status']}: {errors[end - 1]:.2f} m from the truth", loc="left", fontsize=10)
        canvas.draw()
        figure.set_layout_engine("none")  # or the panels would shift from frame to frame
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    palette = frames[-1].quantize(160, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(out, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0, optimize=True)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    animate(*map(Path, sys.argv[1:]))
