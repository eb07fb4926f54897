"""A particle filter that places a rover by the rims of mapped craters."""
