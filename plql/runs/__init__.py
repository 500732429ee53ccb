"""The run folder: settings, radio map, checkpoint, update log, curve and summary."""
