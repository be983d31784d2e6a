"""The command line, the supervisor, the demo and the device simulator."""
