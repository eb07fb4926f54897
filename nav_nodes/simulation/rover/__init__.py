"""A rover on the Moon, by the light of its lamp or of the Sun."""
