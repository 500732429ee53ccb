"""What a service makes of reported power: whether to believe it, and how well it is doing."""
