"""`python -m tcn_lightning COMMAND`, the same as the `tcn-lightning` script."""

from tcn_lightning.cli import main

if __name__ == "__main__":
    main()
