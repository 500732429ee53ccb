"""The radio map, and the rules by which a vehicle drives on it or through recorded samples."""
