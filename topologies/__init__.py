"""Names, files, generators and graphs become one validated networkx graph."""

from topologies.errors import TopologyError
from topologies.loader import load
from topologies.names import catalogue
from topologies.placement import layout
from topologies.ports import best_links
from topologies.values import link_value

__all__ = ["TopologyError", "best_links", "catalogue", "layout", "link_value", "load"]
