"""Readers and writers. Only `vm.read` and `vm.Image`, in `image`, are a promise."""
