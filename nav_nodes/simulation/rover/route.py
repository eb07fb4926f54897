"""Where the landmarks lie, and where the rover stops on its way past them."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.simulation.rover.scenario import RouteScenario

_SURVEY_STEP = np.radians(30)
_SURVEY_STOPS = {"straight": 0, "half_survey": 6, "full_survey": 12}
_AIM_ERROR = np.radians(8)  # the rover aims at a crater from a position that it does not know exactly
_WIDEST_BEND = np.radians(25)


@dataclass(frozen=True)
class Route:
    stops: np.ndarray
    headings: np.ndarray
    centres: np.ndarray
    """Of the landmarks."""
    sides: np.ndarray
    """From each landmark, the direction in which the route leaves most room."""
    last_stops: np.ndarray
    """The index of the stop that ends each landmark's survey or pass."""


def _unit(angle: float | np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def plan_route(rng: np.random.Generator, scenario: RouteScenario, radii: np.ndarray) -> Route:
    heading = rng.uniform(-np.pi, np.pi)
    stops, headings, centres, sides, last_stops = [np.zeros(2)], [heading], [], [], []

    def drive(distance: float, stop_every: float = scenario.stop_every) -> None:
        count = max(1, round(distance / stop_every))
        stops.extend(stops[-1] + np.arange(1, count + 1)[:, None] * distance / count * _unit(heading))
        headings.extend(heading + 0.5 * _AIM_ERROR * rng.normal(size=count))

    for radius in radii:
        turn = rng.choice([-1, 1])
        if scenario.transit_every and scenario.spacing > 2 * scenario.stop_every:
            drive(scenario.spacing - scenario.stop_every, scenario.transit_every)
            drive(scenario.stop_every)
        else:
            drive(scenario.spacing)
        if scenario.pattern == "straight":
            beside = _unit(heading + turn * np.pi / 2)
            ahead = radius + scenario.survey_range + rng.uniform(-0.5, 0.5) * scenario.stop_every
            centres.append(stops[-1] + ahead * _unit(heading) + (radius + scenario.pass_range) * beside)
            sides.append(beside)
            first = len(stops) - 2
            drive(scenario.stop_every * np.ceil((ahead + radius) / scenario.stop_every))
            for index in range(first, len(stops)):
                aside = np.angle(complex(*(centres[-1] - stops[index])) * np.exp(-1j * heading))
                headings[index] += np.clip(aside, *np.radians([-scenario.look_deg, scenario.look_deg]))
        else:
            reach = radius + scenario.survey_range
            centres.append(stops[-1] + reach * _unit(heading))
            sides.append(_unit(heading + turn * np.pi / 2))
            steps = np.arange(1, 1 + _SURVEY_STOPS[scenario.pattern])
            angles = heading + np.pi + turn * _SURVEY_STEP * steps
            stops.extend(centres[-1] + reach * _unit(angles))
            headings.extend(angles + np.pi + _AIM_ERROR * rng.normal(size=len(angles)))
            if scenario.pattern == "full_survey":  # it ends where it began, and leaves along the tangent
                heading += turn * (np.pi / 2 + _WIDEST_BEND)
        last_stops.append(len(stops) - 1)
        heading += rng.uniform(-_WIDEST_BEND, _WIDEST_BEND)
    route = Route(*map(np.array, (stops, headings, centres, sides, last_stops)))
    return _continuous(route, scenario) if scenario.step else route


def _continuous(route: Route, scenario: RouteScenario) -> Route:
    """The route in short steps. The rover faces along each drive, turns on the spot, and moves sideways in a survey."""
    stops, indices = [route.stops[0]], [0]
    headings: list[float] = []

    def go(stop: np.ndarray, heading: float) -> None:
        if not headings:
            headings.append(heading)
        turn = np.angle(np.exp(1j * (heading - headings[-1])))
        steps = np.linalg.norm(stop - stops[-1]) / scenario.step, abs(turn) / np.radians(scenario.turn_step_deg)
        shares = np.linspace(0, 1, 1 + int(np.ceil(max(steps) - 1e-6)))[1:]
        stops.extend(stops[-1] + shares[:, None] * (stop - stops[-1]))
        headings.extend(headings[-1] + shares * turn)

    surveyed = {last - back for last in route.last_stops for back in range(_SURVEY_STOPS[scenario.pattern])}
    for index, (stop, heading) in enumerate(zip(route.stops[1:], route.headings[1:], strict=True), 1):
        if scenario.transit_every and np.linalg.norm(stop - stops[-1]) > 1.5 * scenario.stop_every:
            headings.extend([heading] * (1 if headings else 2))
            stops.append(stop)
        elif index not in surveyed:
            go(stops[-1], heading := np.angle(complex(*(stop - stops[-1]))))
        go(stop, heading)
        indices.append(len(stops) - 1)
    return replace(
        route, stops=np.array(stops), headings=np.array(headings), last_stops=np.array(indices)[route.last_stops]
    )
