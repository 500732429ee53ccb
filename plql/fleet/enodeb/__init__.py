"""The eNodeB: it owns the model, applies each report once, and publishes the result."""
