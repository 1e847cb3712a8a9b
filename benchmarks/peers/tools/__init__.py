"""Each tool at its best known settings. A module runs in that tool's own environment."""
