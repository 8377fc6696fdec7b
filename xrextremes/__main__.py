"""`python -m xrextremes`."""

from xrextremes.cli import run

if __name__ == "__main__":
    run()
