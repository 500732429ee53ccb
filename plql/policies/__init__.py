"""Decision rules: from what a vehicle may see, the beams to probe and the beam to take."""
