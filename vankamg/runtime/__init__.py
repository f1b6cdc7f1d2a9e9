"""The plumbing: compilation, vectors, threads, ranks and memory."""
