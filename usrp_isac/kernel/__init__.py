"""Transforms in C, where they could be compiled. numpy does the same work wherever these cannot."""
