"""`python -m plql.train`, the same as `plql train`."""

from plql.app.cli import main_train

if __name__ == "__main__":
    main_train()
