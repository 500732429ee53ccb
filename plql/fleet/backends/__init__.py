"""Where the vehicles and the eNodeB run: in this process, or as Ray actors."""
