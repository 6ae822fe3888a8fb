"""The parts of the panel. Each is given the state that it shows, and knows no other part of the panel."""
