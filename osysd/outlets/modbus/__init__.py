"""A Modbus TCP server that offers readings and scans to PLCs."""
