"""A simulated plant: the true process, its instruments, its DCS and its MPC, in process or over OPC UA."""
