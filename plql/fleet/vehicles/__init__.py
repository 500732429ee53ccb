"""The learning vehicles: they read the model, drive, and report."""
