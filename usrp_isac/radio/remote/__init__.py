"""A radio on another machine: the client, the server, and what they say to each other."""
