"""The OPC UA client: node addresses, data types, security, and the link itself."""
