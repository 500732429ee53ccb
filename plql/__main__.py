"""`python -m plql`."""

from plql.app.cli import main

if __name__ == "__main__":
    main()
