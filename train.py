"""Fit, validate, test and report. `python train.py --help` lists the settings."""

from tvlds.cli.train import main

if __name__ == "__main__":
    main()
