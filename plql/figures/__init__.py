"""All that plql draws. Import it late: matplotlib is slow to load."""
