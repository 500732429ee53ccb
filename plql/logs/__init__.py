"""From the files of a drive log to a radio map and its drives."""
