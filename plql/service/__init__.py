"""The eNodeB as a live service, and the client that outside vehicles use."""
