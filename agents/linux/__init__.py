"""Agents on Mininet's hosts, and the workers that serve them: sockets, netlink and the clock."""
