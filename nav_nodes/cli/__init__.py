"""The planetary-nav command."""
