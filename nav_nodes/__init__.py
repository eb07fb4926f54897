"""Onboard visual navigation for other worlds.

The public Python API is what `nav_nodes.api` exports. Every other module is private.
"""

__version__ = "0.2.0"
