"""Messages over ZeroMQ: their format, the sockets that carry them, and the keys that guard them."""
