"""Simulation, synthesis, and placing and routing, with the open tools."""
