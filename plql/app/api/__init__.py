"""The functions behind the commands. `plql` exports them."""
