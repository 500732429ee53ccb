"""The running system: vehicles, the eNodeB, the table between them, and the audit."""
