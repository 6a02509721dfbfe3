"""Build the API reference from the docstrings, with pdoc: `python docs/reference.py FOLDER`."""

import sys
from pathlib import Path

import pdoc

MODULES = (
    "tvlds",
    "tvlds.errors",
    "tvlds.forecasting",
    "tvlds.graph",
    "tvlds.optim",
    "tvlds.pipeline",
    "tvlds.report",
    "tvlds.training",
)

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "site")
    pdoc.render.configure(docformat="google", show_source=False)
    pdoc.pdoc(*MODULES, output_directory=folder)
    print(f"Open {folder / 'index.html'}")
