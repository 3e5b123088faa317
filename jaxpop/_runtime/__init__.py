"""Batching, compiler options and threads: what jaxpop knows about XLA."""
