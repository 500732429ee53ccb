"""Pictures of roads, runs and trips. Import it late: matplotlib is slow to load."""
