"""The gateway protocol and its sides: OPC UA client, simulator and its server, history files."""
