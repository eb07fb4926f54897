"""The parts of the report that belong to the aerial mission."""

from functools import partial

from nav_nodes.evaluation.report import terrain
from nav_nodes.evaluation.report.plots import map_figure

path_figure, figures = partial(map_figure, backdrop=terrain.backdrop), terrain.figures
