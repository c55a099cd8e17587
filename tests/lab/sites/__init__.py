"""Whole sites of real programs, and single servers under HTTP/2, HTTP/3 and gRPC."""
