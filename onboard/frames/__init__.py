"""Frames as bytes, datagrams and files: the one codec that every process shares."""
