"""The folder of an on-line service: its model, and its log of reports."""
