"""A small body's run with an inertial star tracker, which is the only kind that writes body.json."""

from nav_nodes import api

SCENARIO = {"preset": "orbit", "survey.turns": 0.15, "camera.period": 540, "camera.size": 192, "body.boulders": 50}


def main():
    recording = api.simulate("small_body", "body/recording", seed=2, settings=SCENARIO)
    return api.run(recording, "body/run", report=False)
