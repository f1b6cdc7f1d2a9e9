"""The plumbing: compilation, vectors, threads and memory."""
