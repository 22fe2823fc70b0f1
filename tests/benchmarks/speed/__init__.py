"""The speed of a tick and of each kernel, beside the same work in the usual libraries."""
