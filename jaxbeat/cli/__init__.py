"""The command line: parse, call, print. Private; JAX is imported only to analyse or train."""
