"""What every other package uses: settings, errors, files, compiling, and users' code."""
