"""How a network is wired and numbered: ports, segments, next hops and the address plan."""
