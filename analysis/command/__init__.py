"""Flags, parameter files, the kernel and the output folder."""
