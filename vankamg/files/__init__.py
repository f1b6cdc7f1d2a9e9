"""Readers and writers of files. Only `vm.read` and `vm.Image`, in `image`, are public.

A reader turns a file's header into a `Stored`. Whatever in the file can change the answer, it
either puts into that `Stored` or hands to `Source.refuse`. `InputFile` gives no values while
anything is refused that the user has not chosen to ignore.
"""
