"""The offline studies: one for each `analyze` command, with its computation, its numbers and its picture."""
