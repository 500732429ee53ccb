"""Roads that plql makes up, and trips whose levels are drawn from a radio map."""
