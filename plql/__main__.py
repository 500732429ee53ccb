"""`python -m plql`."""

from plql.cli import main

if __name__ == "__main__":
    main()
