"""Reading what users pass: checks, units, and the copies that a problem keeps."""
