"""The paper's experiments, and the grid runner that carries them out."""
