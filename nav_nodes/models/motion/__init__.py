"""Motion models: each carries a state forward, with its transition and its noise."""
