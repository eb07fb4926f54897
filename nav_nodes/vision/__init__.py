"""Image enhancement, feature tracking and terrain correlation."""
