"""The portal, the device routes, the API and the command line."""
