"""Control structure design: what the layer below the optimizer should hold, and with which inputs."""
