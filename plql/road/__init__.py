"""The radio map, its sources, and a vehicle's trip along it."""
